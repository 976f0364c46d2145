export default { test: { include: ['*.spec.js'], pool: 'threads', testTimeout: 120_000 } };
