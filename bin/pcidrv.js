#!/usr/bin/env node
// CommonJS, which Node starts sooner: see scripts/build-js.js.
require('./code-cache.js').loadBundle().cli().main(process.argv.slice(2));
