// A clock that stands still while the process has work to do, and runs fast while it only waits for timers.
// So a slow or busy machine takes longer over a call, but the call meets the same times.
// Both ends of every socket must be in this process, or a wait for the other end would pass for idleness.

/**
 * The milliseconds that pass in one idle millisecond. Waits that the clock can't see, such as for zlib or for a
 * packet that the kernel has put off, are stretched by this much.
 */
const STEP = 20;
/** Each reading is later than the last, as code that divides by a duration expects. */
const READING = 1e-4;
/** Node's names for the work that is under way on libuv's pool or in the kernel. */
const REQUEST = /^(FSReq|GetAddrInfoReq|ConnectWrap)|CloseReq$/;

const hasRequests = () => process.getActiveResourcesInfo().some((name) => REQUEST.test(name));

/** Calls `onIdle` after each millisecond that was spent mostly waiting, with no request under way at either end. */
function watchIdleness(onIdle) {
  let before = performance.eventLoopUtilization();
  let hadRequests = true;
  setInterval(async () => {
    const { idle, active } = performance.eventLoopUtilization(before);
    if (!hadRequests && idle > active && !hasRequests()) await onIdle();
    hadRequests = hasRequests();
    before = performance.eventLoopUtilization();
  }, 1);
}

/** It keeps the process alive for good. */
export function startSimulatedClock() {
  let time = 0;
  const pending = new Set();

  function schedule(repeats, action, delay, ...args) {
    const timer = {
      repeats,
      run: () => action(...args),
      refresh() {
        timer.due = time + (delay >= 1 ? delay : 1);
        if (!timer.cleared) pending.add(timer);
        return timer;
      },
      ref: () => timer,
      unref: () => timer,
    };
    return timer.refresh();
  }

  function clearTimeout(timer) {
    pending.delete(timer);
    if (timer) timer.cleared = true;
  }

  function firstDueBy(end) {
    let first;
    for (const timer of pending) if (timer.due <= end && !(first?.due <= timer.due)) first = timer;
    return first;
  }

  watchIdleness(async () => {
    const end = time + STEP;
    for (let timer; (timer = firstDueBy(end));) {
      time = Math.max(time, timer.due);
      if (timer.repeats) timer.refresh();
      else pending.delete(timer);
      timer.run();
      // As between Node's own timers, promises settle before the next one runs.
      await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    }
    time = Math.max(time, end);
  });

  return {
    now: () => (time += READING),
    setTimeout: (...args) => schedule(false, ...args),
    setInterval: (...args) => schedule(true, ...args),
    clearTimeout,
  };
}
