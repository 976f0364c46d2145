import { show } from '../../base/format.js';
import { checkKeys } from '../../base/validate.js';
import { parseSpec } from '../../qemu/spec.js';

export interface QemuDeviceOptions {
  /** More arguments for QEMU itself, such as a `-drive` that the spec names. */
  readonly args?: readonly string[];
}

/** A QEMU device model: what `qemuDevice` returns. Each run that is given it starts one afresh. */
export class QemuDevice {
  readonly spec: string;
  readonly #args: readonly string[];

  /** @internal */
  constructor(spec: string, args: readonly string[]) {
    this.spec = parseSpec(spec).text;
    this.#args = [...args];
  }

  /** @internal */
  get args(): readonly string[] {
    return this.#args;
  }
}

/**
 * One of QEMU's devices, with no guest around it. `spec` is what follows QEMU's `-device`, as in
 * `edu` or `pci-testdev,membar=1M`. Nothing starts until it is opened.
 */
export function qemuDevice(spec: string, options: QemuDeviceOptions = {}): QemuDevice {
  checkKeys('the options of qemuDevice()', options, ['args']);
  const { args = [] } = options;
  if (typeof spec !== 'string') throw new TypeError(`qemuDevice() needs a spec, not ${show(spec)}`);
  if (!Array.isArray(args as unknown) || args.some((arg) => typeof arg !== 'string')) {
    throw new TypeError("args must be an array of strings, as in ['-d', 'guest_errors']");
  }
  return new QemuDevice(spec, args);
}
