// node contestant.mjs GROUP NAME JOB: one run of one contestant, which prints its result and its time.
const [group, name, job] = process.argv.slice(2);
const { default: contestants } = await import(`./contestants/${group}.mjs`);
// A contestant first loads its modules, and then returns its work.
const work = await contestants[name]();
const start = performance.now();
const result = await work(JSON.parse(job));
console.log(JSON.stringify({ result, seconds: (performance.now() - start) / 1000 }));
