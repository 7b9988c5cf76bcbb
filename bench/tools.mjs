// The commands of the peers that are not Node programs.

export const curl = ({ output, ca }, url) => [
  'curl',
  ...['-sSf', '--noproxy', '*', '-o', `${output}/file`],
  ...(url.startsWith('https:') ? ['--cacert', ca] : []),
  url,
];

export const aria2 = ({ output, ca }, url) => [
  'aria2c',
  ...'-q --no-conf -x8 -s8 -k1M --file-allocation=none -o file -d'.split(' '),
  output,
  `--ca-certificate=${ca}`,
  url,
];
