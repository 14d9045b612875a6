import { randomUUID } from 'node:crypto'
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { z } from 'zod'
import { randomSecret } from '../../platform/keyring.js'

const secretsSchema = z.object({ clientId: z.string(), clientSecret: z.string(), secretKey: z.string() })

export type Secrets = z.infer<typeof secretsSchema>

export const secretsPath = (dataFolder: string): string => join(dataFolder, 'secrets.json')

/** Reads the secrets. Environment variables override those stored in the data folder. */
export function readSecrets(dataFolder: string): Partial<Secrets> {
  const { SWATH_CLIENT_ID: clientId, SWATH_CLIENT_SECRET: clientSecret, SWATH_SECRET_KEY } = process.env
  if (!clientId !== !clientSecret)
    throw new Error('Set both SWATH_CLIENT_ID and SWATH_CLIENT_SECRET, or neither.')
  return {
    ...readKept(secretsPath(dataFolder)),
    ...(clientId && { clientId, clientSecret }),
    ...(SWATH_SECRET_KEY && { secretKey: SWATH_SECRET_KEY }),
  }
}

/** Like `readSecrets`, but first generates random secrets if any is missing. */
export function ensureSecrets(dataFolder: string): Secrets {
  const found = secretsSchema.safeParse(readSecrets(dataFolder))
  if (found.success) return found.data
  mkdirSync(dataFolder, { recursive: true, mode: 0o700 })
  const path = secretsPath(dataFolder)
  const temporary = `${path}.${randomUUID()}`
  const fresh: Secrets = { clientId: randomUUID(), clientSecret: randomSecret(), secretKey: randomSecret() }
  writeFileSync(temporary, `${JSON.stringify(fresh, null, 2)}\n`, { mode: 0o600 })
  try {
    // Linking fails if the file exists, so two processes that start together read the same secrets.
    linkSync(temporary, path)
  } catch {
    if (!existsSync(path)) writeFileSync(path, readFileSync(temporary), { mode: 0o600 })
  } finally {
    rmSync(temporary)
  }
  return secretsSchema.parse(readSecrets(dataFolder))
}

function readKept(path: string): Secrets | undefined {
  if (!existsSync(path)) return undefined
  const text = readFileSync(path, 'utf8')
  try {
    return secretsSchema.parse(JSON.parse(text.trim()))
  } catch {
    throw new Error(
      `${path} must be JSON with clientId, clientSecret and secretKey. Restore it from a backup.`,
    )
  }
}
