import { closeSync, openSync } from 'node:fs';

import { attempt } from '../../base/attempt.js';
import { orUndo } from '../../base/disposal.js';
import { PcidrvError, RefusedError } from '../../base/errors.js';
import { describeHolders, findHolders } from '../../host/binding/holders.js';
import { Machine } from '../../host/machine.js';
import { addon } from '../../native/addon.js';
import { VfioIommu } from './iommu.js';

/** The kernel lets a group be opened once, so its devices share one of these. */
const open = new Map<number, VfioGroup>();

/** An IOMMU group in a container of its own: devices in other groups cannot reach its memory. */
export class VfioGroup {
  readonly fd: number;
  readonly iommu: VfioIommu;
  private readonly descriptors: number[] = [];
  private users = 0;

  /** Each call needs a `release`. */
  static acquire(number: number, address: string): VfioGroup {
    const group = open.get(number) ?? new VfioGroup(number, address);
    open.set(number, group);
    group.users++;
    return group;
  }

  private constructor(
    private readonly number: number,
    address: string,
  ) {
    [this.fd, this.iommu] = orUndo(
      () => this.connect(address),
      () => this.closeDescriptors(),
    );
  }

  release(): void {
    if (--this.users > 0) return;
    open.delete(this.number);
    this.closeDescriptors();
  }

  private connect(address: string): [number, VfioIommu] {
    const { vfio } = addon();
    const group = this.openNode(String(this.number), address);
    const container = this.openNode('vfio', address);
    if (!vfio.supportsType1v2(container)) {
      throw new PcidrvError('ENOTSUP', 'this kernel offers no type 1 IOMMU through VFIO', {
        hint: 'run: sudo modprobe vfio_iommu_type1',
      });
    }
    if (!vfio.isGroupViable(group)) {
      throw new RefusedError(
        'EBUSY',
        `a kernel driver holds another device in the IOMMU group of ${address}`,
        {
          hint: `pcidrv info ${address} lists the group; pcidrv bind --group ${address} takes all of it`,
        },
      );
    }
    attempt(`attach IOMMU group ${this.number}`, () => vfio.setContainer(group, container));
    attempt(`set up the IOMMU for ${address}`, () => vfio.setIommu(container), {
      EPERM: 'the machine has no interrupt remapping; pcidrv doctor says what to do',
    });
    return [group, attempt('query the IOMMU', () => new VfioIommu(container))];
  }

  private openNode(name: string, address: string): number {
    const denied = `run as root, or hand the device over once: sudo pcidrv bind --user "$USER" ${address}`;
    const fd = attempt(`open ${address}`, () => openSync(`/dev/vfio/${name}`, 'r+'), {
      EACCES: denied,
      EPERM: denied,
      EBUSY: () =>
        `${describeHolder(this.number, address)} has its IOMMU group open; stop that first`,
      ENOENT: 'pcidrv doctor checks the VFIO modules',
    });
    this.descriptors.push(fd);
    return fd;
  }

  private closeDescriptors(): void {
    for (const fd of this.descriptors.splice(0)) closeSync(fd);
  }
}

function describeHolder(group: number, address: string): string {
  return describeHolders(findHolders(new Machine('/'), { group, address }));
}
