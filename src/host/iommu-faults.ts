// Reads DMA faults out of the kernel's log, which is the only place where VFIO's users see them.

export interface LoggedFault {
  /** Bus, device and function in 16 bits. Not every log has the domain. */
  readonly requester: number;
  readonly domain?: number;
  readonly op: 'read' | 'write';
  readonly iova: number;
}

const HEX = String.raw`(?:0x)?([\da-f]+)`;
const ADDRESS = String.raw`(?:([\da-f]{4,}):)?${HEX}:${HEX}\.([0-7])`;
const INTEL = new RegExp(
  String.raw`DMAR: ?\[DMA (Read|Write)[^\]]*\] Request device \[${ADDRESS}\].* fault addr ${HEX}`,
);
const AMD = new RegExp(String.raw`^(?=.*?${ADDRESS}).*IO_PAGE_FAULT .*address=${HEX} flags=${HEX}`);
const AMD_FLAGS = { interrupt: 0x08, write: 0x20 };
const SMMU_2 = new RegExp(
  String.raw`Unhandled context fault:.* iova=${HEX}, fsynr=${HEX}, cbfrsynra=${HEX}`,
);
const SMMU_2_WRITE = 0x10;
/** Translation, address size, access flag and permission faults. Four words of the event follow. */
const SMMU_3_HEAD = /^(arm-smmu-v3 \S+): event 0x1[0-3] received/;
const SMMU_3_WORD = /^(arm-smmu-v3 \S+): (?:\\x09|\s)*(0x[\da-f]{16})$/;
const SMMU_3_READ = 1n << 35n;

const hex = (digits: string | undefined): number => parseInt(digits ?? '', 16);

export function requesterOf(address: string): number {
  return toRequester(new RegExp(ADDRESS).exec(address)!.slice(1)).requester;
}

function toRequester([domain, bus, slot, fn]: readonly (string | undefined)[]): Pick<
  LoggedFault,
  'requester' | 'domain'
> {
  return {
    requester: (hex(bus) << 8) | (hex(slot) << 3) | hex(fn),
    domain: domain === undefined ? undefined : hex(domain),
  };
}

/** Takes the log a message at a time. */
export class FaultParser {
  /** The words so far of each SMMU's event. */
  private readonly events = new Map<string, bigint[]>();

  parse(message: string): LoggedFault | undefined {
    let match: string[] | null;
    if ((match = INTEL.exec(message))) {
      return {
        ...toRequester(match.slice(2)),
        op: match[1] === 'Read' ? 'read' : 'write',
        iova: hex(match[6]),
      };
    }
    if ((match = AMD.exec(message))) {
      const flags = hex(match[6]);
      if (flags & AMD_FLAGS.interrupt) return undefined;
      return {
        ...toRequester(match.slice(1)),
        op: flags & AMD_FLAGS.write ? 'write' : 'read',
        iova: hex(match[5]),
      };
    }
    // Nearly every board makes a stream's id by adding a multiple of 65,536 to the requester's.
    if ((match = SMMU_2.exec(message))) {
      return {
        requester: hex(match[3]) & 0xffff,
        op: hex(match[2]) & SMMU_2_WRITE ? 'write' : 'read',
        iova: hex(match[1]),
      };
    }
    if ((match = SMMU_3_HEAD.exec(message))) this.events.set(match[1]!, []);
    else if ((match = SMMU_3_WORD.exec(message))) return this.addWord(match[1]!, BigInt(match[2]!));
    return undefined;
  }

  private addWord(smmu: string, word: bigint): LoggedFault | undefined {
    const words = this.events.get(smmu);
    if (words?.push(word) !== 3) return undefined;
    this.events.delete(smmu);
    const [head = 0n, flags = 0n] = words;
    return {
      requester: Number((head >> 32n) & 0xffffn),
      op: flags & SMMU_3_READ ? 'read' : 'write',
      iova: Number(word),
    };
  }
}
