// Bounds the descriptors that downloads hold for a moment before they have a connection. Thousands may start at once.
import { Gate } from '../../base/waiting/gate.js';

/** Enough to keep Node's threads busy. */
const AT_ONCE = 16;

export const fewAtOnce = /* @__PURE__ */ new Gate(() => AT_ONCE);
