// Mappings of device memory and of RAM, and the ArrayBuffers that look into them.
#include "mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {
namespace {

// Of every thread. Blank ranges are not counted, since the kernel merges them.
std::atomic<long> live_mappings;

// Node aborts when it cannot map memory for itself, so it is left a share of vm.max_map_count.
long ReadMappingLimit() {
  long count = 65530;
  if (FILE* file = std::fopen("/proc/sys/vm/max_map_count", "re")) {
    if (std::fscanf(file, "%ld", &count) != 1) count = 65530;
    std::fclose(file);
  }
  return count - std::min(count / 2, 8192L);
}

}  // namespace

Mapping::Mapping(void* base, size_t length) : base_(static_cast<uint8_t*>(base)), length_(length) {
  live_mappings++;
}

Mapping::~Mapping() {
  if (guard_ != nullptr) ReleaseGuard(guard_);
  // Blank pages keep an escaped view harmless for ever. Otherwise either CloseViews has run, or
  // the thread is exiting and no JavaScript runs again.
  if (view_escaped_) {
    Blank();
  } else {
    munmap(base_, length_);
  }
  Uncount();
}

void Mapping::Uncount() {
  if (std::exchange(is_counted_, false)) live_mappings--;
}

void Mapping::Blank() {
  // The range is ours to replace, by the invariant.
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
  mmap(base_, length_, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (guard_ != nullptr) ReleaseGuard(std::exchange(guard_, nullptr));
  Uncount();
}

bool Mapping::GuardAgainstFaults() {
  guard_ = GuardRange(base_, length_);
  return guard_ != nullptr;
}

Napi::ArrayBuffer Mapping::OpenView(Napi::Env env, size_t offset, size_t length) {
  if (length == 0 || offset > length_ || length > length_ - offset) {
    throw Napi::RangeError::New(env, "the view does not fit in its mapping");
  }
  if (views_.count(offset) != 0) throw Napi::RangeError::New(env, "a view starts there already");
  // In range by the check above, and detached by CloseView before the range goes.
  Napi::ArrayBuffer buffer = Napi::ArrayBuffer::New(env, base_ + offset, length);
  views_.emplace(offset, Napi::Persistent(buffer));
  return buffer;
}

void Mapping::CloseView(size_t offset) {
  const auto view = views_.find(offset);
  if (view == views_.end()) return;
  Napi::ArrayBuffer buffer = view->second.Value();
  if (buffer.IsDetached()) {
    view_escaped_ = true;
  } else {
    buffer.Detach();
  }
  views_.erase(view);
}

void Mapping::CloseViews() {
  while (!views_.empty()) CloseView(views_.begin()->first);
}

Mapping& ToMapping(Napi::Value handle) {
  const State& state = *handle.Env().GetInstanceData<State>();
  const uint32_t index = ToUint32(handle, "handle");
  if (index >= state.mappings.size() || state.mappings[index] == nullptr) {
    throw Napi::RangeError::New(handle.Env(), "no such mapping");
  }
  return *state.mappings[index];
}

namespace {

std::unique_ptr<Mapping> Map(Napi::Env env, size_t length, int flags, int fd, off_t offset) {
  static const long limit = ReadMappingLimit();
  if (live_mappings >= limit) throw SystemError(env, "mmap", ENOBUFS);
  void* base = mmap(nullptr, length, PROT_READ | PROT_WRITE, flags, fd, offset);
  if (base == MAP_FAILED) throw SystemError(env, "mmap", errno);
  auto mapping = std::make_unique<Mapping>(base, length);
  // A child must neither keep a device open nor make a DMA page copy-on-write.
  Check(env, "madvise", madvise(base, length, MADV_DONTFORK));
  return mapping;
}

Napi::Value ToHandle(Napi::Env env, std::unique_ptr<Mapping> mapping) {
  State& state = *env.GetInstanceData<State>();
  if (state.free_handles.empty()) {
    state.free_handles.push_back(static_cast<uint32_t>(state.mappings.size()));
    state.mappings.emplace_back();
  }
  const uint32_t handle = state.free_handles.back();
  state.free_handles.pop_back();
  state.mappings[handle] = std::move(mapping);
  return Napi::Number::New(env, handle);
}

Napi::Value MapFile(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const auto offset = static_cast<off_t>(ToInteger(info[1], "offset"));
  auto mapping = Map(info.Env(), ToInteger(info[2], "length"), MAP_SHARED, fd, offset);
  if (!mapping->GuardAgainstFaults()) throw SystemError(info.Env(), "mmap", EMFILE);
  return ToHandle(info.Env(), std::move(mapping));
}

// RAM that another process maps too. It cannot fault, so it takes no guard.
Napi::Value MapShared(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  const auto offset = static_cast<off_t>(ToInteger(info[1], "offset"));
  return ToHandle(info.Env(), Map(info.Env(), ToInteger(info[2], "length"), MAP_SHARED, fd, offset));
}

// Frees the pages behind a shared mapping. They read as zeroes from then on, in every process.
void Discard(const Napi::CallbackInfo& info) {
  const Mapping& mapping = ToMapping(info[0]);
  // The range is ours, by the invariant, and stays mapped.
  Check(info.Env(), "madvise", madvise(mapping.base(), mapping.length(), MADV_REMOVE));
}

Napi::Value MapMemory(const Napi::CallbackInfo& info) {
  const uint64_t length = ToInteger(info[0], "length");
  const uint64_t huge_shift = ToInteger(info[1], "huge page shift", 30);
  // munmap refuses a huge mapping whose length is not a whole number of its pages.
  if (length % (uint64_t{1} << huge_shift) != 0) throw SystemError(info.Env(), "mmap", EINVAL);
  const int huge = huge_shift ? MAP_HUGETLB | static_cast<int>(huge_shift << MAP_HUGE_SHIFT) : 0;
  // Populated, because pinning untouched memory for a device that only reads would pin the shared
  // zero page, and our first write would then move us to a page that the device never sees.
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE | huge;
  return ToHandle(info.Env(), Map(info.Env(), length, flags, -1, 0));
}

void Unmap(const Napi::CallbackInfo& info) {
  ToMapping(info[0]).CloseViews();
  State& state = *info.Env().GetInstanceData<State>();
  const uint32_t handle = ToUint32(info[0], "handle");
  state.retired.push_back(std::move(state.mappings[handle]));
  state.free_handles.push_back(handle);

  // Detaching a view does not take back the raw pointer of an fs.read or the like that is under
  // way. While any request is, the range stays reserved, so that it can neither fault nor land in
  // the next mapping.
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(info.Env(), &loop);
  if (loop->active_reqs.count == 0) {
    state.retired.clear();
  } else {
    state.retired.back()->Blank();
  }
}

Napi::Value OpenView(const Napi::CallbackInfo& info) {
  const uint64_t offset = ToInteger(info[1], "offset");
  const uint64_t length = ToInteger(info[2], "length", UINT32_MAX);
  return ToMapping(info[0]).OpenView(info.Env(), offset, length);
}

void CloseView(const Napi::CallbackInfo& info) {
  ToMapping(info[0]).CloseView(ToInteger(info[1], "offset"));
}

Napi::Value FaultFlag(const Napi::CallbackInfo& info) {
  FaultGuard* guard = ToMapping(info[0]).guard();
  if (guard == nullptr) throw Napi::RangeError::New(info.Env(), "only device memory can fault");
  // Guards have static storage, so this buffer can never dangle.
  return Napi::ArrayBuffer::New(info.Env(), &guard->faulted, sizeof guard->faulted);
}

}  // namespace

void ExportMappings(Napi::Env env, Napi::Object exports) {
  exports["pageSize"] = Napi::Number::New(env, static_cast<double>(sysconf(_SC_PAGESIZE)));
  exports["mapFile"] = Napi::Function::New<MapFile>(env);
  exports["mapShared"] = Napi::Function::New<MapShared>(env);
  exports["discard"] = Napi::Function::New<Discard>(env);
  exports["mapMemory"] = Napi::Function::New<MapMemory>(env);
  exports["unmap"] = Napi::Function::New<Unmap>(env);
  exports["openView"] = Napi::Function::New<OpenView>(env);
  exports["closeView"] = Napi::Function::New<CloseView>(env);
  exports["faultFlag"] = Napi::Function::New<FaultFlag>(env);
}

}  // namespace pcidrv
