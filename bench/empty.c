// The cheapest call that Node-API allows: a function that does not even look at its arguments.
#include <node_api.h>

static napi_value Empty(napi_env env, napi_callback_info info) {
  (void)env, (void)info;
  return NULL;
}

NAPI_MODULE_INIT() {
  napi_create_function(env, "empty", NAPI_AUTO_LENGTH, Empty, NULL, &exports);
  return exports;
}
