function value = from_json(json)
    %FROM_JSON Decodes an object as a containers.Map, a list as a cell row, and null as NaN.
    %   jsondecode changes names into valid field names, and may round a number's last digit.
    tokens = regexp(json, '"[^"\\]*(?:\\.[^"\\]*)*"|[-+.\w]+|[^\s:,]', 'match');
    outer = {};
    items = {};
    for k = 1:numel(tokens)
        token = tokens{k};
        if any(token(1) == '{[')
            outer{end + 1} = items;
            items = {};
        elseif any(token(1) == '}]')
            inner = items;
            if token == '}', inner = to_map(items); end
            items = outer{end};
            items{end + 1} = inner;
            outer(end) = [];
        else
            items{end + 1} = to_scalar(token);
        end
    end
    if ~isempty(outer) || numel(items) ~= 1 || ~isa(items{1}, 'containers.Map')
        error('trimpot:unavailable', 'the reply is not a whole JSON object');
    end
    value = items{1};
end

function map = to_map(items)
    if isempty(items)
        map = containers.Map();
    else
        map = containers.Map(items(1:2:end), items(2:2:end), 'UniformValues', false);
    end
end

function value = to_scalar(token)
    if token(1) == '"'
        value = jsondecode(token);
    elseif any(strcmp(token, {'true', 'false'}))
        value = token(1) == 't';
    else
        value = str2double(token);
    end
end
