import { mistakes } from '../../conformance/mistakes.js';
import { inTurn } from './each.js';

export default inTurn(
  mistakes.map(({ driver }) => driver),
  (_, result) => console.log(JSON.stringify(result)),
);
