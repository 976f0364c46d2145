export default { test: { include: ['*.spec.ts'], pool: 'threads', testTimeout: 120_000 } };
