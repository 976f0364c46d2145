import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import { TraceFile } from '../../src/io/trace/file.js';
import { TRACE_FORMATS } from '../../src/io/trace/formats.js';
import { formatEvent } from '../../src/io/trace/text.js';
import { scratch } from '../support/scratch.js';

const device = '0000:00:04.0';
const EVENTS = [
  { type: 'step', device, step: 'probe', phase: 'begin' },
  {
    type: 'access',
    device,
    region: 'bar0',
    op: 'write',
    offset: 0x80,
    width: 64,
    value: 2n ** 63n,
    register: 'base',
    fields: { on: true, mode: 'fast', size: 16 },
  },
  { type: 'dma', device, op: 'map', iova: 4096, size: 8192, direction: 'to-device' },
  { type: 'irq', device, irqType: 'msi', vector: 0, count: 2 },
  { type: 'step', device, step: 'probe', phase: 'end' },
];

function write(format, path = join(scratch(), 'trace')) {
  const file = new TraceFile(path, TRACE_FORMATS[format](), expect.unreachable);
  EVENTS.forEach((event, index) => file.record(event, index));
  const streamed = readFileSync(path, 'utf8');
  file[Symbol.dispose]();
  return { path, streamed, whole: readFileSync(path, 'utf8') };
}

test('text', () => {
  expect(EVENTS.slice(1, 4).map((event) => formatEvent(event, 1500))).toEqual([
    '[   0.001500] 0000:00:04.0 bar0 write64 0x80 base <- 0x8000000000000000 { on: true, mode: fast, size: 0x10 }',
    '[   0.001500] 0000:00:04.0 dma map 0x1000, 8 KiB, to-device',
    '[   0.001500] 0000:00:04.0 irq msi 0, 2 times',
  ]);
});

test('JSON Lines, version 1, is whole before the file is closed', () => {
  const [header, ...lines] = write('jsonl')
    .streamed.trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(header).toEqual({
    format: 'pcidrv-trace',
    version: 1,
    started: expect.stringMatching(/Z$/),
  });
  expect(lines).toEqual(
    EVENTS.map((event, time) => ({
      time,
      ...event,
      ...(event.value && { value: '0x8000000000000000' }),
    })),
  );
});

test('the Chrome format has a track a device, with spans and instants', () => {
  const entries = JSON.parse(write('chrome').whole);
  expect(entries.map(({ ph, name }) => `${ph} ${name}`).slice(0, 4)).toEqual([
    'M process_name',
    'M thread_name',
    'B probe',
    'i write base',
  ]);
  expect([entries[0].args.version, entries[1].args.name, entries.at(-1)]).toEqual([
    1,
    device,
    { pid: 1, tid: 1, ts: 4, ph: 'E', name: 'probe', cat: 'step' },
  ]);
});

test('an earlier trace is replaced, but no other file is', () => {
  expect(write('jsonl', write('chrome').path).whole).toMatch(/^\{"format"/);
  const path = join(scratch({ 'driver.ts': 'precious' }), 'driver.ts');
  expect(() => write('jsonl', path)).toThrow('is not a trace');
  expect(readFileSync(path, 'utf8')).toBe('precious');
});
