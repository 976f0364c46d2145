/**
 * The config space of a fixture tree's default device, decoding, with PCI Express at 0x40 and AER
 * at 0x100. `words` sets 16 bits at each offset.
 */
export function expressConfig(words = {}) {
  const config = Buffer.alloc(4096);
  const defaults = { 0: 0x1234, 2: 0x11e8, 4: 2, 6: 0x10, 0x12: 0xfe00, 0x34: 0x40, 0x40: 0x10 };
  for (const [offset, value] of Object.entries({ ...defaults, 0x100: 1, 0x102: 1, ...words })) {
    config.writeUInt16LE(value, Number(offset));
  }
  return config;
}
