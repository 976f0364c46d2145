import { CAPABILITY } from '../../buses/pci/capabilities.js';
import { BRIDGE_CONTROL } from '../../buses/pci/config-space.js';
import { writeBar } from './enumerate.js';
import type { QemuFunction } from './function.js';

export const EXPRESS = { capabilities: 0x04, canReset: 1 << 28, control: 0x08, reset: 0x8000 };
export const POWER = { control: 0x04, state: 3, noSoftReset: 1 << 3 };

/** The ways to reset a function, under the kernel's names and in its order. */
export function resetMethods(
  target: QemuFunction,
  all: readonly QemuFunction[],
): Map<string, () => void> {
  const methods = new Map<string, () => void>();
  const pulse = (owner: QemuFunction, offset: number, bits: number) => (): void => {
    owner.change(offset, bits, true);
    owner.change(offset, bits, false);
  };
  const { parent } = target;
  const express = target.find(CAPABILITY.express);
  const power = target.find(CAPABILITY.power);
  if (express && target.read(express + EXPRESS.capabilities, 32) & EXPRESS.canReset) {
    methods.set('flr', () => target.change(express + EXPRESS.control, EXPRESS.reset, true));
  }
  if (power && !(target.read(power + POWER.control, 16) & POWER.noSoftReset)) {
    methods.set('pm', pulse(target, power + POWER.control, POWER.state));
  }
  if (
    parent &&
    target.secondary === undefined &&
    all.filter((each) => each.parent === parent).length === 1
  ) {
    methods.set('bus', pulse(parent, BRIDGE_CONTROL.offset, BRIDGE_CONTROL.reset));
  }
  return methods;
}

/** Runs a reset, and puts back the BARs and the device control register. */
export function resetKeepingConfig(target: QemuFunction, method: () => void): void {
  const express = target.find(CAPABILITY.express);
  const control = express && target.read(express + EXPRESS.control, 16);
  method();
  for (const bar of target.bars) writeBar(target, bar);
  if (express) target.write(express + EXPRESS.control, 16, control! & ~EXPRESS.reset);
}
