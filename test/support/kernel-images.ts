/** Enough of a kernel image to be told apart, by the processor's name in Node. */
export function kernelImage(arch, release) {
  const image = Buffer.alloc(0x400);
  if (arch === 'x64') {
    image.write('HdrS', 0x202);
    image.writeUInt16LE(0x100, 0x20e);
    image.write(`${release} (builder)`, 0x300);
  } else {
    image.write('ARM\x64', 0x38);
    image.write(`Linux version %s\0Linux version ${release} (builder)`, 0x300);
  }
  return image;
}
