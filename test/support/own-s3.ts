import { GetObjectCommand } from '@aws-sdk/client-s3'
import { onTestFinished } from 'vitest'
import { s3Client, startS3 } from './processes.js'

/** A caller's S3 server, apart from the operator's, with the bucket `own`. It stops when the test ends. */
export async function startOwnS3() {
  const { endpoint, server, stop } = await startS3('own')
  const client = s3Client(endpoint)
  onTestFinished(() => {
    client.destroy()
    server.closeAllConnections()
    return stop()
  })
  const writers = new Set()
  server.on('request', ({ method, headers }) => {
    const [, key, region] = /Credential=(\w+)\/\d+\/([\w-]+)/.exec(headers.authorization) ?? []
    if (method === 'PUT') writers.add(`${key} ${region}`)
  })
  return {
    endpoint,
    /** The key id and the region that uploads were signed with. */
    writers: () => [...writers],
    async read(Key) {
      const { Body } = await client.send(new GetObjectCommand({ Bucket: 'own', Key }))
      return Buffer.from(await Body.transformToByteArray())
    },
  }
}
