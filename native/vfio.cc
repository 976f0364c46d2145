// The VFIO ioctls, one function each. JavaScript opens and closes groups and containers.
//
// Every pointer given to the kernel here is to a local that lives for the call and whose `argsz`
// is no more than its size.
#include <linux/vfio.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <vector>

#include "addon.h"
#include "arguments.h"

#define IOCTL(env, fd, request, ...) Check(env, #request, ioctl(fd, request, ##__VA_ARGS__))

namespace pcidrv {
namespace {

constexpr uint32_t kMaxVectors = 2048;  // The largest MSI-X table.
constexpr uint32_t kMaxInfoSize = 1 << 20;

// The reply to an info call: a fixed head, then a chain of capabilities.
template <typename Head>
class Info {
 public:
  Info(Napi::Env env, int fd, const char* name, unsigned long request, Head head) : env_(env) {
    // Given too little room, the kernel succeeds and puts the size that it wants in argsz.
    for (uint32_t size = sizeof head; size > bytes_.size(); size = At<Head>(0).argsz) {
      if (size > kMaxInfoSize) throw SystemError(env, name, EOVERFLOW);
      head.argsz = size;
      bytes_.assign(size, 0);
      std::memcpy(bytes_.data(), &head, sizeof head);
      Check(env, name, ioctl(fd, request, bytes_.data()));
    }
  }

  // A copy, because older kernels do not align the chain.
  template <typename T>
  T At(size_t offset) const {
    if (offset > bytes_.size() || sizeof(T) > bytes_.size() - offset) {
      throw SystemError(env_, "VFIO capability chain", EPROTO);
    }
    T value;
    std::memcpy(&value, bytes_.data() + offset, sizeof value);
    return value;
  }

  // The offset of version 1 of a capability, or 0.
  size_t Find(uint32_t has_capabilities, uint16_t id) const {
    const Head head = At<Head>(0);
    size_t offset = (head.flags & has_capabilities) ? head.cap_offset : 0;
    while (offset != 0) {
      const auto header = At<vfio_info_cap_header>(offset);
      if (header.id == id && header.version == 1) return offset;
      offset = header.next > offset ? header.next : 0;
    }
    return 0;
  }

 private:
  Napi::Env env_;
  std::vector<uint8_t> bytes_;
};

// Appends [start, end), cut off where numbers stop being exact.
void AppendRange(Napi::Array ranges, uint64_t start, uint64_t last) {
  if (start > kMaxSafeInteger) return;
  Napi::Object range = Napi::Object::New(ranges.Env());
  range["start"] = static_cast<double>(start);
  range["end"] = static_cast<double>(std::min(last, kMaxSafeInteger) + 1);
  ranges[ranges.Length()] = range;
}

Napi::Value SupportsType1v2(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const int container = ToDescriptor(info[0]);
  return Napi::Boolean::New(env,
                            IOCTL(env, container, VFIO_GET_API_VERSION) == VFIO_API_VERSION &&
                                IOCTL(env, container, VFIO_CHECK_EXTENSION, VFIO_TYPE1v2_IOMMU));
}

Napi::Value IsGroupViable(const Napi::CallbackInfo& info) {
  vfio_group_status status = {sizeof status, 0};
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_GROUP_GET_STATUS, &status);
  return Napi::Boolean::New(info.Env(), status.flags & VFIO_GROUP_FLAGS_VIABLE);
}

void SetContainer(const Napi::CallbackInfo& info) {
  const int container = ToDescriptor(info[1]);
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_GROUP_SET_CONTAINER, &container);
}

void SetIommu(const Napi::CallbackInfo& info) {
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_SET_IOMMU, VFIO_TYPE1v2_IOMMU);
}

Napi::Value IommuInfo(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const Info<vfio_iommu_type1_info> reply(env, ToDescriptor(info[0]), "VFIO_IOMMU_GET_INFO",
                                          VFIO_IOMMU_GET_INFO, {});
  const auto head = reply.At<vfio_iommu_type1_info>(0);
  const uint64_t sizes = (head.flags & VFIO_IOMMU_INFO_PGSIZES) ? head.iova_pgsizes : 0;
  Napi::Array ranges = Napi::Array::New(env);
  if (const size_t at = reply.Find(VFIO_IOMMU_INFO_CAPS, VFIO_IOMMU_TYPE1_INFO_CAP_IOVA_RANGE)) {
    using Capability = vfio_iommu_type1_info_cap_iova_range;
    const auto count = reply.At<uint32_t>(at + offsetof(Capability, nr_iovas));
    for (size_t i = 0; i < count; i++) {
      const auto range =
          reply.At<vfio_iova_range>(at + sizeof(Capability) + i * sizeof(vfio_iova_range));
      AppendRange(ranges, range.start, range.end);
    }
  }
  Napi::Object result = Napi::Object::New(env);
  result["pageSize"] = static_cast<double>(sizes & -sizes);
  result["ranges"] = ranges;
  return result;
}

// The device gets exactly one Mapping. The kernel pins its pages, so even if the Mapping goes
// first the device reaches nothing else of this process.
void MapDma(const Napi::CallbackInfo& info) {
  const Mapping& mapping = ToMapping(info[1]);
  vfio_iommu_type1_dma_map map = {};
  map.argsz = sizeof map;
  map.vaddr = reinterpret_cast<uintptr_t>(mapping.base());
  map.size = mapping.length();
  map.iova = ToInteger(info[2], "iova");
  if (info[3].ToBoolean()) map.flags |= VFIO_DMA_MAP_FLAG_READ;
  if (info[4].ToBoolean()) map.flags |= VFIO_DMA_MAP_FLAG_WRITE;
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_IOMMU_MAP_DMA, &map);
}

void UnmapDma(const Napi::CallbackInfo& info) {
  vfio_iommu_type1_dma_unmap unmap = {};
  unmap.argsz = sizeof unmap;
  unmap.iova = ToInteger(info[1], "iova");
  const uint64_t size = unmap.size = ToInteger(info[2], "size");
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_IOMMU_UNMAP_DMA, &unmap);
  // The call succeeds when nothing was mapped there; only the size that comes back tells.
  if (unmap.size != size) throw SystemError(info.Env(), "VFIO_IOMMU_UNMAP_DMA", ENOENT);
}

Napi::Value OpenDevice(const Napi::CallbackInfo& info) {
  const std::string name = info[1].As<Napi::String>();
  const int fd = IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_GROUP_GET_DEVICE_FD, name.c_str());
  return OwnDescriptor(info.Env(), fd);
}

Napi::Value CanReset(const Napi::CallbackInfo& info) {
  vfio_device_info device = {};
  device.argsz = sizeof device;
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_DEVICE_GET_INFO, &device);
  return Napi::Boolean::New(info.Env(), device.flags & VFIO_DEVICE_FLAGS_RESET);
}

void Reset(const Napi::CallbackInfo& info) {
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_DEVICE_RESET);
}

Napi::Value RegionInfo(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  vfio_region_info region = {};
  region.index = ToUint32(info[1], "index");
  const Info<vfio_region_info> reply(env, ToDescriptor(info[0]), "VFIO_DEVICE_GET_REGION_INFO",
                                     VFIO_DEVICE_GET_REGION_INFO, region);
  region = reply.At<vfio_region_info>(0);

  Napi::Array mappable = Napi::Array::New(env);
  if ((region.flags & VFIO_REGION_INFO_FLAG_MMAP) && region.size != 0) {
    const size_t at = reply.Find(VFIO_REGION_INFO_FLAG_CAPS, VFIO_REGION_INFO_CAP_SPARSE_MMAP);
    if (at == 0) AppendRange(mappable, 0, region.size - 1);
    using Capability = vfio_region_info_cap_sparse_mmap;
    using Area = vfio_region_sparse_mmap_area;
    const uint32_t count = at ? reply.At<uint32_t>(at + offsetof(Capability, nr_areas)) : 0;
    for (size_t i = 0; i < count; i++) {
      const auto area = reply.At<Area>(at + sizeof(Capability) + i * sizeof(Area));
      if (area.size != 0) AppendRange(mappable, area.offset, area.offset + area.size - 1);
    }
  }
  Napi::Object result = Napi::Object::New(env);
  result["offset"] = static_cast<double>(region.offset);
  result["size"] = static_cast<double>(region.size);
  result["mappable"] = mappable;
  return result;
}

Napi::Value IrqCount(const Napi::CallbackInfo& info) {
  vfio_irq_info irq = {sizeof irq, 0, ToUint32(info[1], "index"), 0};
  IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_DEVICE_GET_IRQ_INFO, &irq);
  return Napi::Number::New(info.Env(), (irq.flags & VFIO_IRQ_INFO_EVENTFD) ? irq.count : 0);
}

int SetIrqs(const Napi::CallbackInfo& info, uint32_t flags, uint32_t count,
            const std::vector<int32_t>& eventfds = {}) {
  constexpr size_t kHeadWords = sizeof(vfio_irq_set) / sizeof(int32_t);
  std::vector<int32_t> words(kHeadWords);
  words.insert(words.end(), eventfds.begin(), eventfds.end());
  const auto size = static_cast<uint32_t>(words.size() * sizeof(int32_t));
  const vfio_irq_set head = {size, flags, ToUint32(info[1], "index"), 0, count};
  std::memcpy(words.data(), &head, sizeof head);
  return IOCTL(info.Env(), ToDescriptor(info[0]), VFIO_DEVICE_SET_IRQS, words.data());
}

// A positive result is a failure too: it is the number of vectors that the kernel could give.
Napi::Value EnableIrqs(const Napi::CallbackInfo& info) {
  const Napi::Array list = info[2].As<Napi::Array>();
  const uint32_t count = list.Length();
  if (count == 0 || count > kMaxVectors)
    throw Napi::RangeError::New(info.Env(), "1 to 2048 vectors");
  std::vector<int32_t> eventfds;
  for (uint32_t i = 0; i < count; i++) eventfds.push_back(ToDescriptor(list.Get(i)));
  const uint32_t flags = VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER;
  return Napi::Number::New(info.Env(), SetIrqs(info, flags, count, eventfds));
}

void DisableIrqs(const Napi::CallbackInfo& info) {
  SetIrqs(info, VFIO_IRQ_SET_DATA_NONE | VFIO_IRQ_SET_ACTION_TRIGGER, 0);
}

void UnmaskIrq(const Napi::CallbackInfo& info) {
  SetIrqs(info, VFIO_IRQ_SET_DATA_NONE | VFIO_IRQ_SET_ACTION_UNMASK, 1);
}

}  // namespace

void ExportVfio(Napi::Env env, Napi::Object exports) {
  Napi::Object irq_index = Napi::Object::New(env);
  irq_index["intx"] = double{VFIO_PCI_INTX_IRQ_INDEX};
  irq_index["msi"] = double{VFIO_PCI_MSI_IRQ_INDEX};
  irq_index["msix"] = double{VFIO_PCI_MSIX_IRQ_INDEX};
  irq_index["error"] = double{VFIO_PCI_ERR_IRQ_INDEX};
  irq_index["request"] = double{VFIO_PCI_REQ_IRQ_INDEX};

  Napi::Object vfio = Napi::Object::New(env);
  vfio["irqIndex"] = irq_index;
  vfio["configRegion"] = double{VFIO_PCI_CONFIG_REGION_INDEX};
  vfio["supportsType1v2"] = Napi::Function::New<SupportsType1v2>(env);
  vfio["isGroupViable"] = Napi::Function::New<IsGroupViable>(env);
  vfio["setContainer"] = Napi::Function::New<SetContainer>(env);
  vfio["setIommu"] = Napi::Function::New<SetIommu>(env);
  vfio["iommuInfo"] = Napi::Function::New<IommuInfo>(env);
  vfio["mapDma"] = Napi::Function::New<MapDma>(env);
  vfio["unmapDma"] = Napi::Function::New<UnmapDma>(env);
  vfio["openDevice"] = Napi::Function::New<OpenDevice>(env);
  vfio["canReset"] = Napi::Function::New<CanReset>(env);
  vfio["reset"] = Napi::Function::New<Reset>(env);
  vfio["regionInfo"] = Napi::Function::New<RegionInfo>(env);
  vfio["irqCount"] = Napi::Function::New<IrqCount>(env);
  vfio["enableIrqs"] = Napi::Function::New<EnableIrqs>(env);
  vfio["disableIrqs"] = Napi::Function::New<DisableIrqs>(env);
  vfio["unmaskIrq"] = Napi::Function::New<UnmaskIrq>(env);
  exports["vfio"] = vfio;
}

}  // namespace pcidrv
