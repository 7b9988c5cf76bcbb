// A CommonJS program that imports nothing of Node's, so that only our declarations can bring in its types.
import { ChunkedIO } from 'chunked-io';
import { intercept } from 'chunked-io/testing';

export async function respond(io: ChunkedIO): Promise<Response> {
  intercept().stop();
  const bytes = await io.read();
  // @ts-expect-error A Buffer is not `any`.
  bytes.noSuchMethod();
  return new Response(bytes);
}
