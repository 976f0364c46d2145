// Single accesses to a mapping, and memory barriers.
#include <atomic>

#include "addon.h"
#include "arguments.h"

namespace pcidrv {
namespace {

// A device observes memory from outside the processors' inner shareable domain, which is all that
// C++ fences cover on arm64. x86 keeps loads in order, and stores in order, by itself.
void OrderLoads() {
#if defined(__aarch64__)
  asm volatile("dmb oshld" ::: "memory");
#else
  std::atomic_thread_fence(std::memory_order_acquire);
#endif
}

void OrderStores() {
#if defined(__aarch64__)
  asm volatile("dmb osh" ::: "memory");
#else
  std::atomic_thread_fence(std::memory_order_release);
#endif
}

// Where the arguments (handle, offset, width) point: aligned, and wholly inside a live Mapping.
// It stays so until JavaScript runs again.
struct Place {
  explicit Place(const Napi::CallbackInfo& info) : bytes(ToInteger(info[2], "width", 64) / 8) {
    const Mapping& mapping = ToMapping(info[0]);
    const uint64_t offset = ToInteger(info[1], "offset");
    if ((bytes != 1 && bytes != 2 && bytes != 4 && bytes != 8) || offset % bytes != 0 ||
        offset + bytes > mapping.length()) {
      throw Napi::RangeError::New(info.Env(), "the access is unaligned or outside its mapping");
    }
    address = mapping.base() + offset;
  }

  // Valid by the checks above. Volatile makes each use one instruction.
  template <typename Word>
  volatile Word& As() const {
    return *reinterpret_cast<volatile Word*>(address);
  }

  const uint64_t bytes;
  uint8_t* address;
};

// 64 bits are a bigint; anything narrower is a number.
Napi::Value Load(const Napi::CallbackInfo& info) {
  const Place place(info);
  const uint64_t value = place.bytes == 1   ? place.As<uint8_t>()
                         : place.bytes == 2 ? place.As<uint16_t>()
                         : place.bytes == 4 ? place.As<uint32_t>()
                                            : place.As<uint64_t>();
  OrderLoads();
  if (place.bytes == 8) return Napi::BigInt::New(info.Env(), value);
  return Napi::Number::New(info.Env(), static_cast<double>(value));
}

void Store(const Napi::CallbackInfo& info) {
  const Place place(info);
  bool lossless;
  const uint64_t value = place.bytes == 8 ? info[3].As<Napi::BigInt>().Uint64Value(&lossless)
                                          : ToUint32(info[3], "value");
  OrderStores();  // A doorbell must not overtake the descriptor that it announces.
  if (place.bytes == 1) place.As<uint8_t>() = static_cast<uint8_t>(value);
  if (place.bytes == 2) place.As<uint16_t>() = static_cast<uint16_t>(value);
  if (place.bytes == 4) place.As<uint32_t>() = static_cast<uint32_t>(value);
  if (place.bytes == 8) place.As<uint64_t>() = value;
}

template <void (*Order)()>
void Barrier(const Napi::CallbackInfo&) {
  Order();
}

}  // namespace

void ExportAccess(Napi::Env env, Napi::Object exports) {
  exports["load"] = Napi::Function::New<Load>(env);
  exports["store"] = Napi::Function::New<Store>(env);
  exports["readBarrier"] = Napi::Function::New<Barrier<OrderLoads>>(env);
  exports["writeBarrier"] = Napi::Function::New<Barrier<OrderStores>>(env);
}

}  // namespace pcidrv
