// The suite's entry point in workerd. It all runs in one request, since a socket belongs to the request that opened it.
import { reportStray, run } from '../suite/harness.ts'

addEventListener('unhandledrejection', (event) => reportStray(event.reason))

export default {
  async fetch(request) {
    const settings = await request.json()
    // The head goes out at once and blanks follow, so that no client's timeout ends a long run.
    const { readable, writable } = new TransformStream()
    const writer = writable.getWriter()
    const say = (text) => writer.write(new TextEncoder().encode(text))
    const heartbeat = setInterval(() => say(' '), 10_000)
    run(settings)
      .catch((error) => say(String(error?.stack ?? error)))
      .finally(() => {
        clearInterval(heartbeat)
        return writer.close()
      })
    return new Response(readable, { headers: { 'content-encoding': 'identity' } })
  },
}
