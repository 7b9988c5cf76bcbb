// node contestant.mjs GROUP NAME JOB: one run of one contestant, which prints its result and its time.
const [group, name, job] = process.argv.slice(2);
const { default: contestants } = await import(`./contestants/${group}.mjs`);
// A contestant first loads its modules, and then returns its work.
const work = await contestants[name]();
// Its work may add what it has counted.
const counts = {};
const start = performance.now();
const result = await work(JSON.parse(job), counts);
console.log(JSON.stringify({ result, counts, seconds: (performance.now() - start) / 1000 }));
