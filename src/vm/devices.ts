import { UsageError } from '../base/errors.js';
import { hexDigits } from '../base/format.js';

const FIRST_SLOT = 0x04;
/** 0x1f is the chipset's. */
const LAST_SLOT = 0x1e;

/** In a QEMU option, two commas stand for one. */
export function qemuText(text: string): string {
  return text.replaceAll(',', ',,');
}

/**
 * QEMU's arguments for the user's `-device` specifications. Each takes the next slot unless it
 * places itself with `addr` or `bus`. `newDisk` makes an empty disk and returns its path.
 */
export function deviceArguments(specs: readonly string[], newDisk: () => string): string[] {
  const parsed = specs.map(parse);
  const taken = parsed.flatMap(({ properties }) =>
    (properties.get('bus') ?? 'pcie.0') === 'pcie.0'
      ? parseInt(properties.get('addr') ?? '', 16)
      : [],
  );
  let slot = FIRST_SLOT;
  return parsed.flatMap(({ spec, model, properties }, index) => {
    const args: string[] = [];
    let added = '';
    if (
      !properties.has('addr') &&
      (properties.get('bus') ?? 'pcie.0') === 'pcie.0' &&
      !NOT_PCI.test(model)
    ) {
      while (taken.includes(slot)) slot++;
      if (slot > LAST_SLOT) {
        throw new UsageError(
          'E2BIG',
          `too many devices: the guest has ${LAST_SLOT - FIRST_SLOT + 1} slots`,
          { hint: 'put the rest behind a pci-bridge, with bus=' },
        );
      }
      added += `,addr=${hexDigits(slot++, 2)}.0`;
    }
    if (model === 'nvme' && !properties.has('serial')) added += `,serial=pcidrv${index}`;
    // A controller in a subsystem has no drive of its own: its namespaces do.
    const needsDisk = model === 'nvme-ns' || (model === 'nvme' && !properties.has('subsys'));
    if (needsDisk && !properties.has('drive')) {
      args.push(
        '-drive',
        `if=none,id=pcidrv-disk${index},format=raw,cache=unsafe,file=${qemuText(newDisk())}`,
      );
      added += `,drive=pcidrv-disk${index}`;
    }
    return [...args, '-device', spec + added];
  });
}

/** Common models that plug into another device, and so need no slot. */
const NOT_PCI = /^(usb-|scsi-|ide-|isa-|nvme-(ns|subsys)$)/;

function parse(text: string): { spec: string; model: string; properties: Map<string, string> } {
  const parts = text.trim().match(/(?:[^,]|,,)+/g) ?? [];
  const properties = new Map(
    parts.map((part) => [part.split('=')[0]!, part.slice(part.indexOf('=') + 1)]),
  );
  const model = parts[0]?.replace(/^driver=/, '') ?? '';
  if (!/^\w[\w.-]*$/.test(model)) {
    throw new UsageError('EINVAL', `'${text}' is not a QEMU device`, {
      hint: 'give a model and any properties, as in edu or pci-testdev,membar=1M',
    });
  }
  return { spec: parts.join(','), model, properties };
}
