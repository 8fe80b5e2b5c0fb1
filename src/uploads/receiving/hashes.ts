import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { Algorithm, Digests } from '../../input/digests.js'

interface Hash {
  update(data: Buffer): unknown
  copy(): Hash
  digest(encoding: 'hex'): string
}

function crc32Hash(initial = 0): Hash {
  let value = initial
  return {
    update: (data) => {
      value = crc32(data, value)
    },
    copy: () => crc32Hash(value),
    digest: () => value.toString(16).padStart(8, '0'),
  }
}

/** Several digests of the same bytes. */
export class Hashes {
  readonly #hashes: Map<Algorithm, Hash>

  private constructor(hashes: [Algorithm, Hash][]) {
    this.#hashes = new Map(hashes)
  }

  static of(algorithms: readonly Algorithm[]): Hashes {
    return new Hashes(
      [...new Set(algorithms)].map((name) => [name, name === 'crc32' ? crc32Hash() : createHash(name)]),
    )
  }

  update(data: Buffer): void {
    for (const hash of this.#hashes.values()) hash.update(data)
  }

  copy(): Hashes {
    return new Hashes([...this.#hashes].map(([name, hash]) => [name, hash.copy()]))
  }

  /** The digests so far. More bytes may follow. */
  digests(): Digests {
    return Object.fromEntries([...this.#hashes].map(([name, hash]) => [name, hash.copy().digest('hex')]))
  }
}
