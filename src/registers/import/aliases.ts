// A read has its side effects under any name. So they are passed on to every register in the same
// place, before any block is picked or any register is left out.
import type { MemberItem, RegisterItem } from './description.js';
import type { Report } from './report.js';

const MAX_BYTES = 2 ** 23;

export function markAliases(members: readonly MemberItem[], report: Report): readonly MemberItem[] {
  const touchy = new Set<number>();
  let budget = MAX_BYTES;
  const someByte = (path: readonly MemberItem[], test: (byte: number) => unknown): boolean =>
    someByteOf(path, 0, (byte) => {
      if (budget-- > 0) return test(byte) === true;
      throw report.refusal(
        undefined,
        'it has reads with side effects among more than 8 MiB of registers',
      );
    });

  const noted = mapRegisters(members, [], (register, path) => {
    if (hasReadEffect(register)) someByte(path, (byte) => touchy.add(byte));
    return register;
  });
  if (touchy.size === 0) return noted;
  return mapRegisters(members, [], (register, path) => {
    const isSafe =
      register.access === 'wo' ||
      hasReadEffect(register) ||
      !someByte(path, (byte) => touchy.has(byte));
    return isSafe ? register : { ...register, readEffect: 'modify' };
  });
}

function hasReadEffect({ readEffect, fields }: RegisterItem): boolean {
  return readEffect !== undefined || fields.some((field) => field.readEffect);
}

/** `path` leads from the top to the register, and includes it. */
function mapRegisters(
  members: readonly MemberItem[],
  outer: readonly MemberItem[],
  change: (register: RegisterItem, path: readonly MemberItem[]) => RegisterItem,
): MemberItem[] {
  return members.map((member) =>
    'members' in member
      ? { ...member, members: mapRegisters(member.members, [...outer, member], change) }
      : change(member, [...outer, member]),
  );
}

function someByteOf(
  path: readonly MemberItem[],
  base: number,
  test: (byte: number) => boolean,
): boolean {
  const [member, ...inner] = path as [MemberItem, ...MemberItem[]];
  const size = 'members' in member ? 0 : Math.max(1, Math.ceil(member.width / 8));
  for (let index = 0; index < (member.count ?? 1); index++) {
    const start = base + Number(member.offset) + index * (member.stride ?? size);
    if (inner.length > 0 && someByteOf(inner, start, test)) return true;
    for (let at = 0; at < size; at++) if (test(start + at)) return true;
  }
  return false;
}
