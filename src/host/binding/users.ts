import { UsageError } from '../../base/errors.js';
import type { Machine } from '../machine.js';
import { requireProgram, runProgram } from '../programs.js';

const MAX_UID = 2 ** 32 - 2;

/** The uid of a user, given by name or number. */
export async function findUid(machine: Machine, user: string): Promise<number> {
  const local = machine
    .lines('/etc/passwd')
    .map((line) => line.split(':'))
    .find(([name]) => name === user);
  let uid = local?.[2] ?? (/^\d+$/.test(user) ? user : undefined);
  if (uid === undefined && machine.isReal) {
    // id also knows the users of LDAP and the like.
    uid = await runProgram(requireProgram('id', 'coreutils'), ['-u', '--', user]).then(
      String,
      () => undefined,
    );
  }
  if (user !== '' && uid !== undefined && Number(uid) <= MAX_UID) return Number(uid);
  throw new UsageError('EINVAL', `no such user: '${user}'`, { hint: 'give a login name or a uid' });
}
