import { execFileSync } from 'node:child_process';
import { GCProfiler } from 'node:v8';

import { definePciDriver, type Driver } from 'pcidrv';

import { Io } from '../examples/nvme/commands.js';
import { Controller } from '../examples/nvme/controller.js';
import { PAGE_SIZE } from '../examples/nvme/registers.js';
import type { Rings } from '../examples/nvme/rings.js';
import type { Baseline } from './baseline.js';
import { medians, printRates, printRow, timed, type Round } from './measure.js';

const MAX_DEPTH = 32;
const DRIVE_PAGES = 2 ** 18;

/** 4 KiB random reads, polled, on the example driver's rings. */
export function createNvmeBenchmark(baseline: Baseline): Driver {
  return definePciDriver({
    name: 'nvme',
    ids: [{ class: 0x010802 }],

    async probe(dev) {
      const controller = await Controller.start(dev, 'polled');
      const reader = new Reader(
        controller.io.rings,
        dev.allocDma(MAX_DEPTH * PAGE_SIZE).access(dev).iova,
      );

      for (const [depth, count] of [
        [32, 30_000],
        [1, 3000],
      ] as const) {
        const work = `NVMe 4 KiB random read, depth ${depth}`;
        const ours = timed(count, () => reader.read(count, depth));
        const withC = await medians(51, { c: baseline.round('nvme', count, depth), ours }, 10);
        printRates(work, withC.ours, 'the same loop in C', withC.c, depth === 32 ? 0.8 : undefined);
        const withKernel = await medians(3, { fio: fio(depth), ours }, 0);
        printRates(work, withKernel.ours, 'kernel driver, fio, io_uring', withKernel.fio, 3);
      }
      measureMemory(() => reader.read(1_000_000, MAX_DEPTH));
      return controller;
    },

    unbind: (_dev, controller) => controller.shutDown(),
  });
}

/** The twin of read_blocks in baseline.c. */
class Reader {
  private readonly command = {
    opcode: Io.read,
    namespace: 1,
    prp1: 0,
    prp2: 0,
    dword10: 0,
    dword11: 0,
    dword12: 7,
  };
  private readonly freeTags = new Int32Array(MAX_DEPTH);
  private free = 0;
  private page = 1;

  constructor(
    private readonly rings: Rings,
    private readonly iova: number,
  ) {}

  read(count: number, depth: number): void {
    const { rings, command, freeTags } = this;
    for (this.free = 0; this.free < depth; this.free++) freeTags[this.free] = this.free;
    for (let started = 0, done = 0; done < count; done += rings.reap(this.onCompletion)) {
      const before = started;
      for (let i = 0; i < this.free && started < count; i++, started++) {
        this.page = (this.page * 1021 + 12345) % DRIVE_PAGES;
        command.prp1 = this.iova + freeTags[i]! * PAGE_SIZE;
        command.dword10 = this.page * 8;
        rings.push(freeTags[i]!, command);
      }
      this.free = 0;
      if (started > before) rings.submit();
    }
  }

  private readonly onCompletion = (tag: number, status: number): void => {
    if (status !== 0) throw new Error(`NVMe status ${status}`);
    this.freeTags[this.free++] = tag;
  };
}

function fio(depth: number): Round {
  const job = `--name=bench --filename=/dev/nvme0n1 --readonly --direct=1 --ioengine=io_uring --rw=randread --bs=4k --iodepth=${depth} --time_based --runtime=2 --output-format=json`;
  return () => {
    const report = JSON.parse(execFileSync('fio', job.split(' '), { encoding: 'utf8' })) as {
      jobs: [{ read: { iops: number } }];
    };
    return 1e9 / report.jobs[0].read.iops;
  };
}

/** With no collection in between, the heap's growth is all that was allocated. */
function measureMemory(work: () => void): void {
  const profiler = new GCProfiler();
  process.memoryUsage();
  profiler.start();
  const before = process.memoryUsage();
  work();
  const after = process.memoryUsage();
  const collections = profiler.stop().statistics.length;
  const growth = (key: 'heapUsed' | 'rss'): string =>
    `${Math.round((after[key] - before[key]) / 1024)} KiB`;
  const isFlat = collections === 0 && after.heapUsed - before.heapUsed < 1_000_000;
  const result = `heap +${growth('heapUsed')}, resident +${growth('rss')}, ${collections} collections`;
  printRow(
    'memory over a million NVMe reads',
    result,
    'after warm-up',
    '',
    '',
    `flat${isFlat ? '' : ': missed'}`,
  );
}
