/** A contestant that does `work` with the built package. */
export const ours = (work) => async () => {
  const lib = await import('../../dist/index.js');
  return (job) => work(lib, job);
};
