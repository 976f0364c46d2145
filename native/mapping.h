#pragma once

#include <napi.h>

#include <cstddef>
#include <cstdint>
#include <unordered_map>

#include "bus_fault.h"

namespace pcidrv {

// A range from mmap.
//
// Invariant: [base, base + length) is page-aligned, readable, writable and ours for as long as
// this object lives, and no ArrayBuffer reaches what was mapped there afterwards.
class Mapping {
 public:
  Mapping(void* base, size_t length);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  uint8_t* base() const { return base_; }
  size_t length() const { return length_; }
  // Null unless it is device memory.
  FaultGuard* guard() const { return guard_; }

  bool GuardAgainstFaults();
  // At most one view starts at an offset, which is therefore its name.
  Napi::ArrayBuffer OpenView(Napi::Env env, size_t offset, size_t length);
  void CloseView(size_t offset);
  void CloseViews();
  // Puts blank pages in place of what is mapped. The range stays ours.
  void Blank();

 private:
  void Uncount();

  uint8_t* const base_;
  const size_t length_;
  FaultGuard* guard_ = nullptr;
  bool is_counted_ = true;
  std::unordered_map<size_t, Napi::Reference<Napi::ArrayBuffer>> views_;
  // ArrayBuffer.prototype.transfer moved a view to a buffer that we cannot find to detach.
  bool view_escaped_ = false;
};

}  // namespace pcidrv
