import { setImmediate as nextTurn } from 'node:timers/promises';

import fc from 'fast-check';
import { AsyncRevocable, Revocable, RevocableMutex, RevokedError } from 'pcidrv';
import { describe, expect, test } from 'vitest';

import { tracked } from '../support/simulation.js';

describe('Revocable', () => {
  test('refuses newcomers at once, and disposes after the last guard', async () => {
    const events = [];
    const revocable = new Revocable(tracked(events, 'disposed'));
    const guard = revocable.tryAccess();
    const [first, second] = [revocable.revoke(), revocable.revoke()];
    expect([revocable.tryAccess(), revocable.tryAccessWith(() => 1)]).toEqual([
      undefined,
      undefined,
    ]);
    await nextTurn();
    expect(events).toEqual([]);
    guard.release();
    guard.release();
    expect([await first, await second, events]).toEqual([true, false, ['disposed']]);
    expect(() => guard.value).toThrow(RevokedError);
  });

  test('guards work with `using`', async () => {
    const revocable = new Revocable(5);
    {
      using guard = revocable.tryAccess();
      expect(guard.value).toBe(5);
    }
    expect(await revocable.revoke()).toBe(true);
  });

  test('tryAccessWith holds on through an async function, and lets go when it throws', async () => {
    const events = [];
    const revocable = new Revocable(tracked(events, 'disposed'));
    expect(() => revocable.tryAccessWith(() => JSON.parse(''))).toThrow(SyntaxError);
    const using = revocable.tryAccessWith(() => nextTurn().then(() => events.push('used')));
    await revocable.revoke();
    expect([await using, events]).toEqual([1, ['used', 'disposed']]);
  });

  test('only the call that revoked it hears of a failed disposal', async () => {
    const revocable = new Revocable({
      [Symbol.asyncDispose]: () => Promise.reject(new Error('stuck')),
    });
    await expect(revocable.revoke()).rejects.toThrow('stuck');
    expect(await revocable.revoke()).toBe(false);
  });
});

test.each([Revocable, AsyncRevocable])(
  '%o disposes once, exactly when revoked and unguarded',
  (Type) => {
    const step = fc.oneof(fc.constantFrom('take', 'revoke'), fc.nat());
    fc.assert(
      fc.property(fc.array(step), (steps) => {
        const [events, guards, held] = [[], [], new Set()];
        const revocable = new Type(tracked(events, 'disposed'));
        let revoked = false;
        for (const each of steps) {
          if (each === 'take') {
            const guard = revocable.tryAccess();
            expect(guard === undefined).toBe(revoked);
            if (guard) held.add(guards[guards.push(guard) - 1]);
          } else if (each === 'revoke') {
            const result = revocable.revoke();
            if (Type === AsyncRevocable) expect(result).toBe(!revoked);
            revoked = true;
          } else {
            const guard = guards[each % guards.length];
            held.delete(guard);
            guard?.release();
          }
          expect(events.length).toBe(revoked && held.size === 0 ? 1 : 0);
        }
      }),
    );
  },
);

describe('RevocableMutex', () => {
  test('has one holder at a time, in order of arrival', async () => {
    const mutex = new RevocableMutex([]);
    const visit = async (name) => {
      using guard = await mutex.lock();
      guard.value.push(`${name} in`);
      await nextTurn();
      guard.value.push(`${name} out`);
    };
    await Promise.all(['a', 'b', 'c'].map(visit));
    expect((await mutex.lock()).value).toEqual(['a in', 'a out', 'b in', 'b out', 'c in', 'c out']);
  });

  test('revoke turns the queue away and waits for the holder', async () => {
    const events = [];
    const mutex = new RevocableMutex(tracked(events, 'disposed'));
    const [holder, waiting] = [await mutex.lock(), mutex.lock()];
    const revoking = mutex.revoke();
    expect([await waiting, await mutex.lock(), events]).toEqual([undefined, undefined, []]);
    holder.release();
    expect([await revoking, await mutex.revoke(), events]).toEqual([true, false, ['disposed']]);
  });
});
