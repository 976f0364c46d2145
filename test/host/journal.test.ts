import fc from 'fast-check';
import { expect, test } from 'vitest';

import { formatJournal, parseJournal, readJournal } from '../../src/host/binding/journal.js';
import { Machine } from '../../src/host/machine.js';
import { fixtureTree } from '../support/scratch.js';

const journals = fc
  .dictionary(
    fc.stringMatching(/^[0-9a-f]{4,5}:[0-9a-f]{2}:[01][0-9a-f]\.[0-7]$/),
    fc.record({
      id: fc.constant('1234:11e8'),
      driver: fc.option(fc.stringMatching(/^[\w -]+$/)),
      override: fc.option(fc.string({ unit: 'binary' })),
      owner: fc.option(fc.record({ pid: fc.nat(), started: fc.maxSafeNat() })),
      user: fc.option(fc.nat()),
    }),
  )
  .map((entries) => new Map(Object.entries(entries)));

test('version 1, as released, opens whole', () => {
  const entry =
    '{"id":"8086:100e","driver":"e1000","override":null,"owner":{"pid":812,"started":4711},"user":1000}';
  expect(parseJournal(`\uFEFF{"version":1,\r\n"devices":{"0000:03:00.0":${entry}}}`)).toEqual(
    new Map([['0000:03:00.0', JSON.parse(entry)]]),
  );
});

test('what is written is read back; cut short anywhere, it is refused', () => {
  const property = fc.property(journals, fc.nat(), (entries, cut) => {
    const text = formatJournal(entries);
    expect(parseJournal(text)).toEqual(entries);
    expect(() => parseJournal(text.slice(0, cut % (text.length - 1)))).toThrow();
  });
  fc.assert(property);
});

test.each([
  ['{"version":2,"devices":{}}', 'has format 2'],
  ['null', 'no version'],
  ['{"version":1,"devices":{"../x":{}}}', 'damaged'],
  [
    '{"version":1,"devices":{"0000:00:04.0":{"id":"","driver":"../../x","override":null,"owner":null,"user":null}}}',
    'damaged',
  ],
])('%s is refused, not taken for empty', (text, message) => {
  expect(() =>
    readJournal(new Machine(fixtureTree().write('/run/pcidrv/journal.json', text).root)),
  ).toThrow(message);
});
