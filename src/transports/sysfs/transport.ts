import { closeSync, openSync } from 'node:fs';

import { attempt } from '../../base/attempt.js';
import { orUndo } from '../../base/disposal.js';
import { PcidrvError, RefusedError } from '../../base/errors.js';
import { bitsIn, COMMAND, isAddressRegister } from '../../buses/pci/config-space.js';
import type { Iommu, Transport, TransportEvents } from '../../buses/pci/transport.js';
import type { Machine } from '../../host/machine.js';
import { devicePath, readBars, type HostDevice } from '../../host/pci-devices.js';
import type { Port } from '../../io/port.js';
import { reviewFastPaths } from '../../io/witness.js';
import { addon } from '../../native/addon.js';
import { MappedPort } from '../../native/mapped-port.js';
import { FilePort } from '../file-port.js';
import { filterWrites } from '../filtered-port.js';
import { Vitals } from '../vitals.js';

export interface Sharing {
  /** Who else depends on the device, as a clause. It is then only read, unless `isForced`. */
  readonly user: string | undefined;
  readonly isForced?: boolean;
}

/** A PCI function's registers and config space, through sysfs. */
export class SysfsTransport implements Transport {
  readonly config: Port;
  readonly readOnly: (() => never) | undefined;
  private readonly fd: number;
  private readonly vitals: Vitals;
  private readonly mappings: MappedPort[] = [];
  private isShut = false;
  /** A virtual function decodes when its physical function says so, whatever its own bits. */
  private readonly isVirtual: boolean;

  constructor(
    private readonly machine: Machine,
    private readonly device: HostDevice,
    private readonly sharing: Sharing,
    events: TransportEvents,
  ) {
    const { user, isForced } = sharing;
    const path = devicePath(device.address, 'config');
    this.readOnly =
      user === undefined || isForced ? undefined : (): never => this.refuseWrite(user);
    this.isVirtual = machine.exists(devicePath(device.address, 'physfn'));
    this.fd = attempt(`open ${path}`, () =>
      openSync(machine.path(path), this.readOnly ? 'r' : 'r+'),
    );
    this.vitals = new Vitals(machine, device.address, () => this.config, events);
    const file = new FilePort(this.fd, 0, machine.size(path) ?? 0, this.vitals.presence(0));
    this.config = filterWrites(file, (offset, width, value) => {
      if (isAddressRegister(offset) && !isForced) this.refuseMove();
      const master = bitsIn(offset, width, COMMAND.offset, COMMAND.busMaster);
      if (value & master && !(file.read(offset, width) & master)) this.refuse('bus mastering');
      this.vitals.noteWrite(offset, width, value);
      if (offset === COMMAND.offset && !this.isVirtual) this.setShut(!(value & COMMAND.memory));
      // With no driver to handle it, an interrupt would cost its neighbours their line.
      const intx =
        user === undefined ? bitsIn(offset, width, COMMAND.offset, COMMAND.intxDisable) : 0;
      return (value | intx) >>> 0;
    });
    if (user === undefined) {
      orUndo(
        () => this.enable(),
        () => this.close(),
      );
    }
  }

  get iommu(): Iommu {
    return this.refuse('DMA');
  }

  openBar(index: number): Port {
    const { machine, device } = this;
    const { type, size, address } = readBars(machine, device.address).find(
      (bar) => bar.index === index,
    )!;
    const decoding = type === 'io' ? COMMAND.io : COMMAND.memory;
    const presence = this.vitals.presence(this.isVirtual ? 0 : decoding);
    const open = (): Port => {
      const fd = openSync(machine.path(devicePath(device.address, `resource${index}`)), 'r+');
      if (type === 'io') return new FilePort(fd, 0, size, presence, () => closeSync(fd));
      try {
        // The file starts at the page that the BAR lies in.
        const port = new MappedPort(fd, Number(address % BigInt(addon().pageSize)), size, presence);
        port.isShut = this.isShut;
        this.mappings.push(port);
        return port;
      } finally {
        closeSync(fd);
      }
    };
    const step = `map BAR${index} of ${device.address}`;
    const { user } = this.sharing;
    return attempt(user ? `${step} while ${user}` : step, open, {
      EINVAL:
        'the kernel keeps a BAR that a driver uses to itself; boot with iomem=relaxed, or leave out --via sysfs to take the device from that driver',
      ENOENT: 'this kernel offers no such file; use VFIO',
    });
  }

  irqCount(): number {
    return this.refuse('interrupts');
  }

  enableIrqs(): number {
    return this.refuse('interrupts');
  }

  reset(): boolean {
    throw new PcidrvError(
      'ENOTSUP',
      `${this.device.address} is reached through sysfs, which resets nothing`,
      { hint: 'use --via vfio' },
    );
  }

  refuse(what: string): never {
    throw new PcidrvError(
      'ENOTSUP',
      `${this.device.address} is reached through sysfs, which offers no ${what}: no IOMMU would contain the device`,
      { hint: 'use --via vfio; pcidrv doctor says whether that can work here' },
    );
  }

  private refuseMove(): never {
    throw new RefusedError(
      'EPERM',
      `through sysfs, that write would move a BAR of ${this.device.address} without the kernel knowing`,
      { hint: 'pass --force to write anyway' },
    );
  }

  checkHealth(): void {
    this.vitals.checkHealth();
  }

  close(): void {
    closeSync(this.fd);
  }

  /** Both stay as they are at close: the kernel's next driver turns INTx on for itself. */
  private enable(): void {
    const bars = readBars(this.machine, this.device.address);
    const before = this.config.read(COMMAND.offset, 16);
    const after = bars.reduce(
      (bits, { type }) => bits | (type === 'io' ? COMMAND.io : COMMAND.memory),
      before | COMMAND.intxDisable,
    );
    if (after !== before) this.config.write(COMMAND.offset, 16, after);
    this.vitals.ownDecoding();
  }

  /** An access that nothing decodes is an error on the bus, which some machines do not survive. */
  private setShut(isShut: boolean): void {
    this.isShut = isShut;
    for (const port of this.mappings) port.isShut = isShut;
    reviewFastPaths();
  }

  private refuseWrite(user: string): never {
    throw new RefusedError('EBUSY', `${this.device.address} may only be read: ${user}`, {
      hint: user.includes('bridge')
        ? 'pcidrv never writes to a bridge'
        : 'pass --force to write anyway',
    });
  }
}
