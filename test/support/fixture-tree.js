import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';

const hex = (value, digits) => value.toString(16).padStart(digits, '0');

/** A made-up /sys, /proc and /dev in a temporary folder, for PCIDRV_ROOT or `new Machine(root)`. */
export class FixtureTree {
  root = realpathSync(mkdtempSync(join(tmpdir(), 'pcidrv-tree-')));
  #paths = new Map();

  constructor() {
    this.write('/sys/bus/pci/drivers_probe', '');
    this.addDriver('vfio-pci');
  }

  path(path) {
    return join(this.root, path);
  }

  write(path, contents) {
    mkdirSync(dirname(this.path(path)), { recursive: true });
    writeFileSync(this.path(path), contents);
    return this;
  }

  /** A relative link, as sysfs makes them; or an absolute one, as /proc does. */
  link(path, target, kind = 'relative') {
    mkdirSync(dirname(this.path(path)), { recursive: true });
    rmSync(this.path(path), { force: true });
    symlinkSync(
      kind === 'relative' && target.startsWith('/') ? relative(dirname(path), target) : target,
      this.path(path),
    );
    return this;
  }

  has(path) {
    return existsSync(this.path(path));
  }

  devicePath(address) {
    return this.#paths.get(address);
  }

  addDriver(name) {
    return this.write(`/sys/bus/pci/drivers/${name}/unbind`, '');
  }

  /** `group: null` is a machine with no IOMMU. `files` are further sysfs attributes. */
  addDevice(address, options = {}) {
    const {
      vendor = 0x1234,
      device = 0x11e8,
      class: classCode = 0x00ff00,
      group = this.#paths.size,
      driver,
      parent,
      files,
    } = options;
    const path = `${this.#paths.get(parent) ?? '/sys/devices/pci0000:00'}/${address}`;
    this.#paths.set(address, path);
    const attributes = {
      vendor: `0x${hex(vendor, 4)}\n`,
      device: `0x${hex(device, 4)}\n`,
      class: `0x${hex(classCode, 6)}\n`,
      subsystem_vendor: '0x1af4\n',
      subsystem_device: '0x1100\n',
      revision: '0x02\n',
      driver_override: '(null)\n',
      resource: '0x00000000fe000000 0x00000000fe000fff 0x0000000000040200\n',
      config: Buffer.alloc(256),
      ...files,
    };
    for (const [name, contents] of Object.entries(attributes)) {
      this.write(`${path}/${name}`, contents);
    }
    this.link(`/sys/bus/pci/devices/${address}`, path);
    if (group !== null) {
      this.link(`/sys/kernel/iommu_groups/${group}/devices/${address}`, path);
      this.link(`${path}/iommu_group`, `/sys/kernel/iommu_groups/${group}`);
    }
    return this.setDriver(address, driver);
  }

  setDriver(address, driver) {
    const link = `${this.#paths.get(address)}/driver`;
    rmSync(this.path(link), { force: true });
    return driver ? this.addDriver(driver).link(link, `/sys/bus/pci/drivers/${driver}`) : this;
  }

  /**
   * `folder` is where it lies in /sys/devices. Partitions get the minor numbers after the disk's.
   */
  addDisk(folder, name, { major = 259, minor = 0, partitions = [] } = {}) {
    this.write(`${folder}/${name}/dev`, `${major}:${minor}\n`).link(
      `/sys/class/block/${name}`,
      `${folder}/${name}`,
    );
    partitions.forEach((partition, index) => {
      this.addDisk(`${folder}/${name}`, partition, { major, minor: minor + index + 1 });
      this.write(`${folder}/${name}/${partition}/partition`, `${index + 1}\n`);
    });
    return this;
  }

  addInterface(folder, name, { up = true, uppers = [] } = {}) {
    this.write(`${folder}/net/${name}/flags`, up ? '0x1003\n' : '0x1002\n').link(
      `/sys/class/net/${name}`,
      `${folder}/net/${name}`,
    );
    for (const upper of uppers) this.write(`${folder}/net/${name}/upper_${upper}`, '');
    return this;
  }

  /** A large server: a third of the devices have a mounted disk, and a third a routed interface. */
  addManyDevices(count) {
    const mounts = [];
    const routes = ['Iface'];
    for (let index = 0; index < count; index++) {
      const address = `0000:${hex(index >> 8, 2)}:${hex((index >> 3) & 31, 2)}.${index & 7}`;
      this.addDevice(address, { device: index, driver: ['nvme', 'e1000', undefined][index % 3] });
      if (index % 3 === 0) {
        this.addDisk(this.devicePath(address), `nvme${index}n1`, { minor: index });
        mounts.push(`1 0 259:${index} / /mnt/${index} rw - ext4 /dev/nvme${index}n1 rw`);
      } else if (index % 3 === 1) {
        this.addInterface(this.devicePath(address), `eth${index}`);
        routes.push(`eth${index}`);
      }
    }
    return this.write('/proc/self/mountinfo', mounts.join('\n')).write(
      '/proc/net/route',
      routes.join('\n'),
    );
  }

  remove() {
    rmSync(this.root, { recursive: true, force: true });
  }
}
