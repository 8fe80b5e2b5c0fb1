import fc from 'fast-check'
import { expect, test } from 'vitest'
import { JsonSplitter } from '../../src/api/bodies/json-splitter.js'
import { Base64Decoder } from '../../src/input/base64.js'
import { pieces } from '../support/files.js'

const SEED = { seed: 10, numRuns: 3000 }

function decode(text: string, step = text.length + 1) {
  const decoder = new Base64Decoder('It')
  const parts = pieces(Buffer.from(text), step).map((part) => decoder.write(String(part)))
  return Buffer.concat([...parts, decoder.end()])
}

const file = fc.uint8Array({ maxLength: 700, size: 'max' }).map((bytes) => Buffer.from(bytes))
const shortFile = fc.uint8Array({ maxLength: 60, size: 'max' }).map((bytes) => Buffer.from(bytes))
const text = fc
  .string({ maxLength: 400, size: 'max' })
  .map((letters) => Buffer.from(letters.replace(/[>~]/g, '')))
const layout = fc.record({
  width: fc.constantFrom(4, 64, 76, 10_000),
  between: fc.constantFrom('\n', '\r\n', '\n    ', '\r\n\t', ' \n', ' '),
  after: fc.constantFrom('', '\n', '\n  '),
})
const layOut = (digits: string, { width, between, after }) =>
  pieces(Buffer.from(digits), width).join(between) + after
const step = fc.integer({ min: 1, max: 900 })

test('line breaks, indentation and spaces in the place of line breaks leave the bytes as they are', () => {
  fc.assert(
    fc.property(fc.oneof(file, text), layout, step, (bytes, how, step) => {
      fc.pre(bytes.length > 0)
      expect(decode(layOut(bytes.toString('base64'), how), step)).toEqual(bytes)
      expect(decode(bytes.toString('base64url'), step)).toEqual(bytes)
    }),
    SEED,
  )
})

test('base64 with a space for each "+" never gives other bytes', () => {
  fc.assert(
    fc.property(fc.oneof(file, shortFile), layout, step, (bytes, how, step) => {
      const digits = bytes.toString('base64')
      fc.pre(digits.includes('+'))
      expect(() => decode(layOut(digits, how).replaceAll('+', ' '), step)).toThrow(
        /spaces where "\+" belongs/,
      )
    }),
    SEED,
  )
})

test.each([
  ['++++'.replaceAll('+', ' '), /spaces where/],
  ['Pj4 Pj4 Pj4 Pj4 ', /spaces where/],
  ['QQ==Qg==', /not in parts/],
  ['QUJDR', /cut short/],
  ['QUJDRE', /cut short/],
  ['QUJD=', /cut short/],
  ['QUJ%2B', /it holds "%"/],
  [`QUJD${'\n'.repeat(70_000)}`, /mostly blanks/],
])('%j is refused with the cause', (given, cause) => {
  expect(() => decode(given)).toThrow(cause)
})

test('the file is taken out of JSON wherever the body is cut, and the rest parses as it would have', () => {
  const escapes = fc.constantFrom(['+', '+'], ['/', '\\/'], ['+', '\\u002B'], ['A', 'A\\r\\n'])
  fc.assert(
    fc.property(
      file,
      fc.jsonValue(),
      fc.jsonValue(),
      escapes,
      step,
      (bytes, before, after, [from, to], step) => {
        const around = { metadata: { before, contentBase64: 'not the file' }, contentBase64: '', after }
        const digits = bytes.toString('base64').replaceAll(from as string, to as string)
        const body = JSON.stringify(around, null, 1).replace(
          '\n "contentBase64": ""',
          `"contentBase64" : "${digits}"`,
        )
        const splitter = new JsonSplitter()
        const found = pieces(Buffer.from(body), step).flatMap((part) => splitter.write(part))
        expect(Buffer.concat(found)).toEqual(bytes)
        expect(JSON.parse(String(splitter.rest))).toEqual(JSON.parse(JSON.stringify(around)))
      },
    ),
    { ...SEED, numRuns: 1000 },
  )
})
