import fc from 'fast-check';

// Property tests are the same on every run, unless SEED asks for others.
fc.configureGlobal({
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? 200),
});
