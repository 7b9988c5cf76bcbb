// node examples/parquet-columns.mjs URL COLUMN...
import { open } from 'chunked-io';
import { parquetMetadataAsync, parquetReadObjects } from 'hyparquet';
import { asyncBufferOf } from './adapters/hyparquet.mjs';

const [url, ...columns] = process.argv.slice(2);
const FOOTER = 65_536;
// One request gives both the size and the footer.
const io = await open(url, { probe: -FOOTER });
try {
  await io.seek(0, 'end'); // finds the size, if the server gave none
  const file = asyncBufferOf(io);
  const metadata = await parquetMetadataAsync(file, { initialFetchSize: FOOTER });
  const rows = await parquetReadObjects({ file, metadata, columns });
  console.log(`${rows.length} rows, the last ${JSON.stringify(rows.at(-1))}`);
} finally {
  await io.close();
}
