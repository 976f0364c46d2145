// The state of one JavaScript thread, and the parts that make up the addon.
#pragma once

#include <napi.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "mapping.h"

namespace pcidrv {

// The arguments and results of load() and store(). JavaScript fills it through typed arrays,
// which costs less than unpacking Node-API values. Its contents are as untrusted as any argument.
// src/native/mapped-port.ts knows this layout.
struct Mailbox {
  double offset;
  uint64_t value;
  uint32_t handle;
  uint32_t width;
  uint32_t status;
  uint32_t unused;
};

// Only its own thread touches a State, so a mapping cannot go away in the middle of a call.
struct State {
  Mailbox mailbox{};
  // Indexed by handle. An unmapped handle holds null until it is given out again.
  std::vector<std::unique_ptr<Mapping>> mappings;
  std::vector<uint32_t> free_handles;
};

// The live mapping that `handle` names; throws for anything else.
Mapping& ToMapping(Napi::Value handle);

void ExportAccess(Napi::Env env, Napi::Object exports);
void ExportInterrupt(Napi::Env env, Napi::Object exports);
void ExportMappings(Napi::Env env, Napi::Object exports);
void ExportVfio(Napi::Env env, Napi::Object exports);
void ExportWatcher(Napi::Env env, Napi::Object exports);

}  // namespace pcidrv
