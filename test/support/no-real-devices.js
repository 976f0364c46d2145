// A test that names a device by mistake must not reach this machine's own.
process.env.PCIDRV_ROOT = '/nonexistent';
