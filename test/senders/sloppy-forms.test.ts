import fc from 'fast-check'
import { expect, test } from 'vitest'
import { openForm } from '../../src/api/bodies/form.js'
import { ByteReader } from '../../src/http/request/byte-reader.js'
import { bytes, pieces, sha256 } from '../support/files.js'
import { joined, labelled } from '../support/forms.js'
import { startSending } from './support.js'

// Forms as ERP code puts them together, around files that begin and end with what a careless parser would eat.

const lineEnd = fc.constantFrom('\r\n', '\n')
const edge = fc.constantFrom('', '', '\r', '\n', '\r\n', '\r\n\r\n', '--', '\r\n--', ' ', '\0')
const sloppy = fc.record({
  boundary: fc.constantFrom('b', '----erp7MA4YWxk', '__boundary__xxx', 'a b:c/(d)'),
  quoteBoundary: fc.boolean(),
  size: fc.oneof(fc.nat(400), fc.nat(200_000)),
  seed: fc.nat(),
  start: edge,
  end: edge,
  nearMiss: fc.constantFrom('', '\r\n--BOUNDARYx', 'x--BOUNDARY\r\n', '\r\n-BOUNDARY\r\n', '\r\n--BOUNDAR'),
  ends: fc.oneof(
    fc.constantFrom('\r\n', '\r\n', '\n', '\r', '\\r\\n').map((end) => [end, end, end, end]),
    fc.tuple(lineEnd, lineEnd, lineEnd, lineEnd),
  ),
  disposition: fc.constantFrom(
    'Content-Disposition: form-data; name="file"; filename="a b.bin"',
    'content-disposition:form-data;name=file;filename=a b.bin',
    "Content-Disposition: form-data; name='file'; filename='a b.bin';",
    'Content-Disposition: form-data; filename="a b.bin" name="file"',
    'CONTENT-DISPOSITION: attachment; name = "file", filename = "a b.bin"   ',
  ),
  header: fc.constantFrom(
    '',
    'Content-Type: application/octet-stream  ',
    'Content-Transfer-Encoding: binary',
    'X-Id: 1',
  ),
  base64: fc.constantFrom(0, 0, 0, 76, 1e9),
  preamble: fc.constantFrom('', '\r\n', '\ufeff', 'This is a form.\r\n'),
  fieldBefore: fc.boolean(),
  fieldAfter: fc.boolean(),
  fault: fc.oneof(
    { weight: 3, arbitrary: fc.constant('none') },
    {
      weight: 1,
      arbitrary: fc.constantFrom('no break', 'no dashes', 'early closing', 'no closing', 'open end', 'cut'),
    },
  ),
  tail: fc.constantFrom('', '\r\n', '\n', '\r\n\r\n'),
})

function build(how) {
  const { boundary, fault } = how
  const [afterBoundary, afterHeader, blank, beforeBoundary] = how.ends
  const nearMiss = how.nearMiss.replace('BOUNDARY', boundary).replace('BOUNDAR', `${boundary.slice(0, -1)}?`)
  const file = joined(how.start, bytes(how.size, how.seed), nearMiss, 'x', how.end)
  const headers = [how.disposition, how.header, how.base64 ? 'Content-Transfer-Encoding: base64' : '']
  if (how.base64 && /Encoding/.test(how.header)) headers.splice(1, 1)
  const content = how.base64 ? pieces(Buffer.from(file.toString('base64')), how.base64).join('\r\n') : file
  const field = (name: string, value: string) =>
    `${afterBoundary}Content-Disposition: form-data; name="${name}"${afterHeader}${blank}${value}${beforeBoundary}--${boundary}`
  const body = joined(
    `${how.preamble}--${boundary}`,
    how.fieldBefore ? field('field', 'scan') : '',
    afterBoundary,
    ...headers.filter(Boolean).map((line) => line + afterHeader),
    blank,
    content,
    fault === 'no break' ? '' : beforeBoundary,
    `${fault === 'no dashes' ? '-' : '--'}${boundary}${fault === 'early closing' ? `--${afterBoundary}--${boundary}` : ''}`,
    how.fieldAfter ? field('metadata', '{"a":1}') : '',
    fault === 'open end' ? '' : '--',
    how.tail,
  )
  const cut = { 'no closing': boundary.length + 4 + how.tail.length, cut: 3 + how.tail.length }[fault] ?? 0
  // The last bytes of the file and a missing line end can add up to a flawless form for a shorter file.
  const isCrlf = [afterBoundary, afterHeader, blank].every((end) => end === '\r\n')
  const isLf = [afterBoundary, afterHeader, blank].every((end) => end === '\n')
  const written = how.end + (fault === 'no break' ? '' : beforeBoundary)
  const isMimicry =
    !how.base64 &&
    ((isCrlf && written.endsWith('\r\n') && (fault === 'no break' || beforeBoundary === '\n')) ||
      (isLf && fault === 'no break' && written.endsWith('\n')))
  // One dash and a one-letter boundary are too little to tell from the file's own bytes.
  fc.pre(!isMimicry && !(fault === 'no dashes' && boundary.length < 8))
  const isSound =
    fault === 'none' &&
    (how.ends.join('') === '\r\n'.repeat(4) || (how.ends.join('') === '\n\n\n\n' && how.end !== '\r'))
  return {
    file,
    isSound,
    fields: [
      ...(how.fieldBefore ? [['field', 'scan']] : []),
      ...(how.fieldAfter ? [['metadata', '{"a":1}']] : []),
    ],
    body: body.subarray(0, body.length - cut),
    type: `multipart/form-data; boundary=${how.quoteBoundary ? `"${boundary}"` : boundary}`,
  }
}

const CAUSE = /line end|boundary|cut short|empty line|base64/

test('a sloppy form gives the exact file and fields, or a 400 with the cause, however its bytes arrive', async () => {
  const outcomes = { exact: 0, refused: 0 }
  await fc.assert(
    fc.asyncProperty(sloppy, fc.integer({ min: 1, max: 300 }), async (how, step) => {
      const { file, fields, body, type, isSound } = build({ ...how, size: how.size % 2000 })
      const source = {
        hurry() {},
        [Symbol.asyncIterator]: async function* () {
          yield* pieces(body, step)
        },
      }
      const call = { header: (name: string) => (name === 'content-type' ? type : undefined) }
      const read = async () => {
        const form = await openForm(call as never, new ByteReader(source), ['file'])
        const parts = []
        for await (const part of form.body) parts.push(part)
        return { file: Buffer.concat(parts).toString('hex'), filename: form.filename, fields: form.fields }
      }
      const result = await read().catch((error) => error)
      if (result instanceof Error && !isSound) {
        outcomes.refused++
        expect(result).toMatchObject({ status: 400, message: expect.stringMatching(CAUSE) })
      } else {
        outcomes.exact++
        expect(result).toEqual({ file: file.toString('hex'), filename: 'a b.bin', fields })
      }
    }),
    { seed: 10, numRuns: 6000 },
  )
  expect(Math.min(outcomes.exact, outcomes.refused)).toBeGreaterThan(1000)
})

test('a server never answers such a form with a success for other bytes', async () => {
  const { post, api, entity } = await startSending()
  await fc.assert(
    fc.asyncProperty(sloppy, async (how) => {
      const { file, body, type, isSound } = build(how)
      const answer = await post(labelled(type, body))
      if (isSound || answer.status !== 400) {
        expect([answer.status, answer.body]).toMatchObject([
          201,
          { sha256: sha256(file), filename: 'a b.bin' },
        ])
      } else
        expect([answer.body.detail, await api.list(entity())]).toEqual([expect.stringMatching(CAUSE), []])
    }),
    { seed: 11, numRuns: 150 },
  )
})
