// Turns SIGBUS on device memory into a flag.
//
// The kernel answers an access to a BAR with SIGBUS while the device's memory decoding is off or
// it sleeps in D3hot. For a guarded range the handler puts a page of ones over the fault, which is
// what an absent device reads as, and lets the access finish. Any other SIGBUS is passed on.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace pcidrv {

// Guards have static storage, so the handler may read one at any time, on any thread.
struct FaultGuard {
  std::atomic<bool> taken{false};
  // JavaScript reads this through an Int32Array.
  std::atomic<int32_t> faulted{0};
  std::atomic<uintptr_t> start{0};
  std::atomic<size_t> length{0};
};

// Null when every guard is taken.
FaultGuard* GuardRange(void* start, size_t length);

// Call before the range is unmapped.
void ReleaseGuard(FaultGuard* guard);

}  // namespace pcidrv
