import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { exampleOf, type Operation, type Schema, sampleOf } from './document.js'
import { send } from './send.js'

interface InputProps {
  place: string
  name: string
  schema: Schema
  required?: boolean
}

function Input({ place, name, schema, required }: InputProps): VNode {
  const isFile = schema.format === 'binary'
  const example = isFile ? undefined : String(exampleOf(schema) ?? schema.default ?? '')
  return (
    <label>
      {name}
      <input
        type={isFile ? 'file' : 'text'}
        name={`${place}:${name}`}
        required={required}
        placeholder={example}
        defaultValue={required ? example : undefined}
        autocomplete="off"
      />
    </label>
  )
}

function BodyInputs({ type, schema }: { type: string; schema: Schema }): VNode {
  if (type === 'application/json') {
    return (
      <label class="wide">
        JSON
        <textarea
          name="body:json"
          rows={8}
          spellcheck={false}
          defaultValue={JSON.stringify(sampleOf(schema), null, 2)}
        />
      </label>
    )
  }
  if (!schema.properties) return <Input place="body" name="bytes" schema={schema} />
  const parts = Object.entries(schema.properties).map(([name, part]) => (
    <Input key={name} place="part" name={name} schema={part} required={schema.required?.includes(name)} />
  ))
  return <>{parts}</>
}

function Form({ operation }: { operation: Operation }): VNode {
  const content = operation.requestBody?.content ?? {}
  const types = Object.keys(content)
  const [type, setType] = useState(types[0])
  const [exchange, setExchange] = useState('')
  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault()
    setExchange('Sending…')
    setExchange(await send(operation, new FormData(event.target as HTMLFormElement), type))
  }
  return (
    <form class="try" onSubmit={submit}>
      {operation.parameters?.map((parameter) => (
        <Input key={parameter.name} place={parameter.in} {...parameter} />
      ))}
      {types.length > 1 && (
        <label class="wide">
          Body
          <select onChange={(event) => setType(event.currentTarget.value)}>
            {types.map((choice) => (
              <option key={choice}>{choice}</option>
            ))}
          </select>
        </label>
      )}
      {type && <BodyInputs key={type} type={type} schema={content[type]?.schema ?? {}} />}
      <div class="wide">
        <button type="submit" class="primary">
          Send
        </button>
      </div>
      <output class="wide">{exchange && <pre>{exchange}</pre>}</output>
    </form>
  )
}

/** Sends a real request to this server. */
export function TryIt({ operation }: { operation: Operation }): VNode {
  const [isOpen, setOpen] = useState(false)
  return (
    <div class="part">
      <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        Try it
      </button>
      {isOpen && <Form operation={operation} />}
    </div>
  )
}
