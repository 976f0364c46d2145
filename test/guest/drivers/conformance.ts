import { cases } from '../../conformance/cases.js';
import { inTurn } from './each.js';

export default inTurn(
  cases.map(({ driver }) => driver),
  (index, result) => console.log(JSON.stringify([cases[index].name, result])),
);
