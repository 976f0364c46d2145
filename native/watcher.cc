// Descriptors on Node's event loop.
//
//   watchCounter(callback)              a new eventfd; the callback gets what was added to it
//   watchReadable(fd, callback, holds)  the callback runs while there is something to read
//
// Both return { fd, close() }, and only with `holds` keep the loop alive until closed.
#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <memory>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {
namespace {

constexpr int kMaxBurst = 32;

// Invariant: a started Watcher owns itself through `self_`, which only libuv's close callback
// lets go of. So `poll_.data` is valid in every callback, even one that closes the Watcher.
class Watcher {
 public:
  // Takes ownership of `fd`.
  static Napi::Value Start(Napi::Function callback, int fd, bool is_counter, bool holds) {
    const Napi::Env env = callback.Env();
    auto watcher = std::make_shared<Watcher>(callback, fd, is_counter);
    uv_loop_t* loop = nullptr;
    napi_get_uv_event_loop(env, &loop);
    if (const int error = uv_poll_init(loop, &watcher->poll_, fd)) {
      close(fd);
      throw SystemError(env, "uv_poll_init", -error);
    }
    watcher->self_ = watcher;
    watcher->poll_.data = watcher.get();
    napi_add_async_cleanup_hook(env, OnThreadExit, watcher.get(), &watcher->cleanup_);
    uv_poll_start(&watcher->poll_, UV_READABLE, OnReadable);
    if (!holds) uv_unref(reinterpret_cast<uv_handle_t*>(&watcher->poll_));

    Napi::Object result = Napi::Object::New(env);
    result["fd"] = fd;
    result["close"] = Napi::Function::New(
        env, [weak = std::weak_ptr<Watcher>(watcher)](const Napi::CallbackInfo&) {
          if (const auto alive = weak.lock()) alive->Close();
        });
    return result;
  }

  Watcher(Napi::Function callback, int fd, bool is_counter)
      : callback_(Napi::Persistent(callback)), fd_(fd), is_counter_(is_counter) {}

 private:
  void Close() {
    if (fd_ < 0) return;
    uv_close(reinterpret_cast<uv_handle_t*>(&poll_), OnClosed);
    close(fd_);
    fd_ = -1;
  }

  static void OnReadable(uv_poll_t* poll, int, int) {
    Watcher& watcher = *static_cast<Watcher*>(poll->data);
    if (!watcher.is_counter_) return watcher.Call(0);
    // A busy device has often counted again by the time that the callback returns. Looking costs
    // far less than a turn of the loop; the bound keeps a storm from starving everything else.
    eventfd_t count = 0;
    for (int i = 0; i < kMaxBurst && watcher.fd_ >= 0 && eventfd_read(watcher.fd_, &count) == 0;
         i++) {
      watcher.Call(count);
    }
  }

  void Call(eventfd_t count) {
    const Napi::Env env = callback_.Env();
    const Napi::HandleScope scope(env);
    const napi_value callback = callback_.Value();
    const napi_value argument = Napi::Number::New(env, static_cast<double>(count));
    napi_value error = nullptr;
    // With no async context, which would only add to the latency of an interrupt.
    if (napi_make_callback(env, nullptr, callback, callback, 1, &argument, nullptr) ==
            napi_pending_exception &&
        napi_get_and_clear_last_exception(env, &error) == napi_ok) {
      napi_fatal_exception(env, error);
    }
  }

  // The hook is removed before the Watcher goes, so `data` is valid.
  static void OnThreadExit(napi_async_cleanup_hook_handle, void* data) {
    static_cast<Watcher*>(data)->Close();
  }

  static void OnClosed(uv_handle_t* handle) {
    Watcher& watcher = *static_cast<Watcher*>(handle->data);
    const napi_async_cleanup_hook_handle cleanup = watcher.cleanup_;
    {
      const Napi::HandleScope scope(watcher.callback_.Env());
      const std::shared_ptr<Watcher> last = std::move(watcher.self_);
    }
    napi_remove_async_cleanup_hook(cleanup);
  }

  Napi::FunctionReference callback_;
  int fd_;
  const bool is_counter_;
  uv_poll_t poll_{};
  napi_async_cleanup_hook_handle cleanup_ = nullptr;
  std::shared_ptr<Watcher> self_;
};

Napi::Function ToCallback(Napi::Value value) {
  if (!value.IsFunction()) throw Napi::TypeError::New(value.Env(), "callback must be a function");
  return value.As<Napi::Function>();
}

Napi::Value WatchCounter(const Napi::CallbackInfo& info) {
  const Napi::Function callback = ToCallback(info[0]);
  const int fd = Check(info.Env(), "eventfd", eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
  return Watcher::Start(callback, fd, true, false);
}

Napi::Value WatchReadable(const Napi::CallbackInfo& info) {
  const Napi::Function callback = ToCallback(info[1]);
  // A duplicate, because libuv aborts if a descriptor that it polls is closed behind its back.
  const int fd = Check(info.Env(), "fcntl", fcntl(ToDescriptor(info[0]), F_DUPFD_CLOEXEC, 3));
  return Watcher::Start(callback, fd, false, info[2].ToBoolean());
}

}  // namespace

void ExportWatcher(Napi::Env env, Napi::Object exports) {
  exports["watchCounter"] = Napi::Function::New<WatchCounter>(env);
  exports["watchReadable"] = Napi::Function::New<WatchReadable>(env);
}

}  // namespace pcidrv
