import { PREFIX_BYTES } from './protocol.js'

/** Reassembles frames from a stream, copying each byte once. `limits` protect against false lengths from the child. */
export function frameReader(
  limits: () => { header: number; body: number },
  onFrame: (header: string, body: Uint8Array) => void,
): (chunk: Buffer) => void {
  function* parts(): Generator<Buffer, never> {
    for (;;) {
      const prefix = Buffer.alloc(PREFIX_BYTES)
      yield prefix
      const [headerBytes, bodyBytes] = [prefix.readUInt32LE(0), prefix.readUInt32LE(4)]
      const most = limits()
      if (headerBytes > most.header || bodyBytes > most.body) throw new RangeError('The frame is too large')
      const header = Buffer.alloc(headerBytes)
      yield header
      // Its own ArrayBuffer, so that any typed array can view it.
      const body = Buffer.allocUnsafeSlow(bodyBytes)
      yield body
      onFrame(header.toString(), body)
    }
  }

  const wanted = parts()
  let target = wanted.next().value
  let filled = 0
  return (chunk) => {
    for (let offset = 0; offset < chunk.length; ) {
      const copied = chunk.copy(target, filled, offset)
      offset += copied
      filled += copied
      while (filled === target.length) {
        target = wanted.next().value
        filled = 0
      }
    }
  }
}
