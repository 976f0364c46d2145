export const TREE = '/sys/firmware/devicetree/base';

/** A number as so many big-endian cells. */
export function cells(value, count = 1) {
  return Buffer.from(count ? value.toString(16).padStart(8 * count, '0') : '', 'hex');
}

/** Writes a node into a fixture tree as sysfs shows it, and returns its folder. */
export function addNode(tree, path, properties) {
  for (const [name, value] of Object.entries(properties)) {
    const bytes = Array.isArray(value)
      ? Buffer.concat(value.map((each) => (Buffer.isBuffer(each) ? each : cells(each))))
      : value;
    tree.write(`${TREE}${path}/${name}`, bytes);
  }
  return TREE + path;
}

export const widths = (address, size) => ({ '#address-cells': [address], '#size-cells': [size] });
