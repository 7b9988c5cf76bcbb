// The earlier releases that the model compares with, each with the caller's traits that it had no option for.

const UNKNOWN = {
  '0.2.0': ({ job, checksum }) => ({
    retryFor: undefined,
    reauthorize: false,
    appendOnly: false,
    maxCacheSize: undefined,
    maxConnections: undefined,
    rate: 'none',
    checksum: job === 'download' ? checksum : 'none',
    checksumAsObject: checksum === 'none' ? undefined : true,
  }),
  '0.3.0': () => ({}),
};

export const RELEASES = Object.keys(UNKNOWN);

export const knowsAllOf = (release, scenario) =>
  Object.entries(UNKNOWN[release](scenario)).every(([trait, value]) => scenario[trait] === value);

/** Turns a scenario into one that a program written for that release could be in. The server stays as it is. */
export const forRelease = (release) => (scenario) => ({ ...scenario, ...UNKNOWN[release](scenario) });
