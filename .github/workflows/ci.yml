name: CI
on: [push, pull_request]

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # Debian 12 has both of the guest kernels.
    container:
      image: node:20-bookworm
      options: --init
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
      # By now prebuilds/ has the addon for both processors.
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: package
          path: pcidrv-*.tgz
