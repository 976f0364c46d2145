#!/usr/bin/env node
// CommonJS, which Node starts sooner: see scripts/build-js.js.
require('../dist/pcidrv.cjs').cli().main(process.argv.slice(2));
