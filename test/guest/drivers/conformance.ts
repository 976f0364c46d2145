import { cases as all } from '../../conformance/cases.js';
import { inTurn } from './each.js';

const cases = all.filter(({ isRegisters }) => isRegisters || !process.env.REGISTERS_ONLY);

export default inTurn(
  cases.map(({ driver }) => driver),
  (index, result) => console.log(JSON.stringify([cases[index].name, result])),
);
