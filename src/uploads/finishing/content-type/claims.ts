import { lookup } from 'mime-types'

/** The types that the sender gave a file: first by its name, then as declared. */
export type Claims = readonly string[]

/** Extensions for which mime-types knows no type, or names another format. */
const EXTENSIONS = new Map([
  ['mpp', 'application/vnd.ms-project'],
  ['nef', 'image/x-nikon-nef'],
  ['oft', 'application/vnd.ms-outlook'],
])

export function claimsOf(filename: string | null, declaredType: string | null): Claims {
  const extension = filename?.split('.').at(-1)?.toLowerCase() ?? ''
  const named = EXTENSIONS.get(extension) ?? lookup(`.${extension}`)
  return [named, declaredType].filter((type) => typeof type === 'string')
}

/** The first claim among the types that the content fits. */
export function choose(claims: Claims, fitting: RegExp): string | undefined {
  return claims.find((type) => fitting.test(type))
}
