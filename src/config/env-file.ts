import { readFileSync } from 'node:fs'
import { parse } from 'dotenv'
import { hasCode, messageOf, SetupError } from '../errors.js'
import { decodeUnicode } from '../input/text.js'

/** Adds `.env` of the current folder to the environment, where the AWS SDK looks too. What is already set wins. */
export function loadEnvFile(): void {
  let bytes: Buffer
  try {
    bytes = readFileSync('.env')
  } catch (error) {
    // A folder of that name is a Python environment.
    if (hasCode(error, 'ENOENT', 'EISDIR')) return
    throw new SetupError(`Cannot read .env: ${messageOf(error)}.`)
  }
  const text = decodeUnicode(bytes)
  if (text === null) throw new SetupError('.env is neither UTF-8 nor UTF-16. Save it as UTF-8.')
  for (const [name, value] of Object.entries(parse(text))) process.env[name] ??= value
}
