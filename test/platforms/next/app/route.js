// A route handler that runs the smoke program, with the server's own arguments.
export const dynamic = 'force-dynamic';

export async function GET() {
  const { finished } = await import('../smoke.mjs');
  await finished;
  return new Response();
}
