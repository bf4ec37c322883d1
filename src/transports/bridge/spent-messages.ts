import { HEADER_LENGTH } from './packets.ts'

/** Smaller buffers come from memory that is reused soon anyway. */
const SMALLEST = 16_384

let nowhere: MessagePort | undefined

/**
 * In Chromium, frees the buffer of `bytes` now, unless it holds more than them and a packet's header. Chromium keeps a
 * buffer that a web API has seen until a full collection, even after `transfer(0)`, so that each message of a download
 * takes fresh pages from the system. A buffer that is posted to a closed port is freed at once.
 *
 * Without this, a 16 MB download in Chromium takes a fifth longer, and about 12% more CPU time.
 */
export function dropMessage({ buffer, byteOffset, length }: Uint8Array): void {
  if (length < SMALLEST || byteOffset > HEADER_LENGTH || byteOffset + length < buffer.byteLength) return
  if (!nowhere) {
    if (!isChromium()) return
    const { port1, port2 } = new MessageChannel()
    port2.close()
    nowhere = port1
  }
  nowhere.postMessage(null, [buffer])
}

function isChromium(): boolean {
  const { userAgentData }: { userAgentData?: { brands: { brand: string }[] } } = Object(globalThis.navigator)
  return userAgentData?.brands.some(({ brand }) => brand === 'Chromium') ?? false
}
