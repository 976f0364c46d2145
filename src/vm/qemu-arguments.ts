import { qemuText } from '../qemu/spec.js';

/** The sockets between us and the guest, which QEMU inherits as descriptors 3 and up. */
export const CHANNELS = ['console', 'control', 'stdin', 'stdout', 'stderr', 'terminal'] as const;
export type Channel = (typeof CHANNELS)[number];

/** The functions of one slot. */
export const MAX_SHARES = 8;

/** These two features promise speed, and under emulation cost it. */
const EMULATED_CPU = 'max,erms=off,la57=off';

export interface MachineSpec {
  readonly accelerator: 'kvm' | 'tcg';
  readonly memoryMiB: number;
  readonly cpus: number;
  readonly kernel: string;
  readonly initramfs: string;
  readonly kernelArguments: readonly string[];
  readonly shares: readonly string[];
  /** The user's devices, and arguments for QEMU itself. */
  readonly extra: readonly string[];
}

/** Slots 1 to 3 are ours: the host's files, the command's streams, and writable shares. */
export function qemuArguments(spec: MachineSpec): string[] {
  const folder = (tag: string, path: string, options: string, addr: string): string[] => [
    ...[
      '-fsdev',
      `local,id=pcidrv-${tag},path=${qemuText(path)},security_model=none,multidevs=remap${options}`,
    ],
    ...[
      '-device',
      `virtio-9p-pci,fsdev=pcidrv-${tag},mount_tag=${tag},addr=${addr},multifunction=on`,
    ],
  ];
  const ports = (['control', 'stdin', 'stdout', 'stderr'] as const).flatMap((name, index) => [
    '-device',
    `virtserialport,bus=pcidrv-serial.0,nr=${index + 1},chardev=pcidrv-${name},name=${name}`,
  ]);
  const commandLine = [
    'console=ttyS0',
    'quiet',
    'panic=-1',
    'intel_iommu=on',
    // Libraries then lie at the same address in each process, so QEMU translates them only once.
    'norandmaps',
    // Otherwise the kernel falls back on the HPET, and each look at the clock is a device access.
    'tsc=reliable',
    'pcidrv.vm=1',
    ...spec.kernelArguments,
  ];
  return [
    ...['-nodefaults', '-no-user-config', '-no-reboot', '-display', 'none', '-nic', 'none'],
    ...[
      '-M',
      'q35,kernel-irqchip=split',
      '-accel',
      spec.accelerator,
      '-cpu',
      spec.accelerator === 'kvm' ? 'max' : EMULATED_CPU,
    ],
    ...['-smp', String(spec.cpus), '-m', `${spec.memoryMiB}M`],
    // It must come before every device that it is to translate for.
    ...['-device', 'intel-iommu,intremap=on'],
    ...['-kernel', spec.kernel, '-initrd', spec.initramfs, '-append', commandLine.join(' ')],
    ...CHANNELS.flatMap((name, index) => ['-chardev', `socket,id=pcidrv-${name},fd=${index + 3}`]),
    ...['-serial', 'chardev:pcidrv-console'],
    ...folder('host', '/', ',readonly=on', '01.0'),
    ...folder('live', '/', ',readonly=on', '01.1'),
    ...['-device', 'virtio-serial-pci,id=pcidrv-serial,max_ports=5,addr=02.0'],
    ...['-device', 'virtconsole,bus=pcidrv-serial.0,nr=0,chardev=pcidrv-terminal'],
    ...ports,
    ...spec.shares.flatMap((share, index) => folder(`share${index}`, share, '', `03.${index}`)),
    ...spec.extra,
  ];
}
