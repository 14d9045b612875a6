import { setTimeout as sleep } from 'node:timers/promises'

const ATTEMPTS = 6
const LONGEST_WAIT_SECONDS = 60
const BUSY = [429, 502, 503, 504]

/** Sends a request again while the server says that it is busy, waiting as long as it asks. */
export async function patiently(send: () => Promise<Response>): Promise<Response> {
  for (let tried = 1; ; tried++) {
    const response = await send()
    if (!BUSY.includes(response.status) || tried === ATTEMPTS) return response
    await response.body?.cancel()
    const seconds = Number(response.headers.get('retry-after')) || 2 ** tried / 8
    await sleep(Math.min(seconds, LONGEST_WAIT_SECONDS) * 1000)
  }
}
