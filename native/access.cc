// Single accesses to a mapping, and memory barriers.
//
// These are the hot path, so they use plain Node-API and talk through the Mailbox.
#include <atomic>

#include "addon.h"

namespace pcidrv {
namespace {

enum Status : uint32_t { kDone = 0, kFaulted = 1, kRejected = 2 };

// A device observes memory from outside the processors' inner shareable domain, which is all that
// C++ fences cover on arm64. x86 keeps loads in order, and stores in order, by itself.
inline void OrderLoads() {
#if defined(__aarch64__)
  asm volatile("dmb oshld" ::: "memory");
#else
  std::atomic_thread_fence(std::memory_order_acquire);
#endif
}

inline void OrderStores() {
#if defined(__aarch64__)
  asm volatile("dmb osh" ::: "memory");
#else
  std::atomic_thread_fence(std::memory_order_release);
#endif
}

enum class Direction { kLoad, kStore };

template <Direction direction, typename Word>
inline Status Move(const Mapping& mapping, Mailbox& mailbox) {
  const double wanted = mailbox.offset;
  const auto last = static_cast<int64_t>(mapping.length()) - static_cast<int64_t>(sizeof(Word));
  if (!(wanted >= 0 && wanted <= static_cast<double>(last))) return kRejected;
  const auto offset = static_cast<int64_t>(wanted);
  if (offset % sizeof(Word) != 0) return kRejected;

  // Inside a live Mapping and aligned, by the checks above. Volatile makes it one instruction.
  volatile Word* word = reinterpret_cast<volatile Word*>(mapping.base() + offset);
  if constexpr (direction == Direction::kStore) {
    OrderStores();  // A doorbell must not overtake the descriptor that it announces.
    *word = static_cast<Word>(mailbox.value);
  } else {
    mailbox.value = *word;
    OrderLoads();
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);  // The SIGBUS handler may just have run.
  return mapping.faulted() ? kFaulted : kDone;
}

template <Direction direction>
inline Status Dispatch(State& state) {
  Mailbox& mailbox = state.mailbox;
  const uint32_t handle = mailbox.handle;
  if (handle >= state.mappings.size() || state.mappings[handle] == nullptr) return kRejected;
  const Mapping& mapping = *state.mappings[handle];
  if (mailbox.width == 32) return Move<direction, uint32_t>(mapping, mailbox);
  if (mailbox.width == 64) return Move<direction, uint64_t>(mapping, mailbox);
  if (mailbox.width == 16) return Move<direction, uint16_t>(mapping, mailbox);
  if (mailbox.width == 8) return Move<direction, uint8_t>(mapping, mailbox);
  return kRejected;
}

template <Direction direction>
napi_value Access(napi_env env, napi_callback_info) {
  void* data = nullptr;
  napi_get_instance_data(env, &data);
  // Init set the instance data before it exported this function, and it lives as long as `env`.
  State& state = *static_cast<State*>(data);
  state.mailbox.status = Dispatch<direction>(state);
  return nullptr;
}

template <void (*Order)()>
napi_value Barrier(napi_env, napi_callback_info) {
  Order();
  return nullptr;
}

void Export(Napi::Object exports, const char* name, napi_callback callback) {
  napi_value function;
  NAPI_THROW_IF_FAILED_VOID(
      exports.Env(),
      napi_create_function(exports.Env(), name, NAPI_AUTO_LENGTH, callback, nullptr, &function));
  exports.Set(name, function);
}

}  // namespace

void ExportAccess(Napi::Env env, Napi::Object exports) {
  // The State, and so the mailbox, outlives all JavaScript of this thread.
  Mailbox* mailbox = &env.GetInstanceData<State>()->mailbox;
  exports["mailbox"] = Napi::ArrayBuffer::New(env, mailbox, sizeof *mailbox);
  Export(exports, "load", Access<Direction::kLoad>);
  Export(exports, "store", Access<Direction::kStore>);
  Export(exports, "readBarrier", Barrier<OrderLoads>);
  Export(exports, "writeBarrier", Barrier<OrderStores>);
}

}  // namespace pcidrv
